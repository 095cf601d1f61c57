"""A block design with whole counts n, replications r and block sizes k."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property

import numpy as np
import sympy
from flint import fmpq, fmpq_mat
from numpy.typing import NDArray
from sympy import Expr, Matrix

from derive.base.errors import InputError, listing
from derive.base.lookup import label_spelling
from derive.base.remedies import Remedy
from derive.display.layout import Report, Subscript, Table
from derive.model.design import Design, Level, as_design
from derive.model.estimability import connected_groups
from derive.results.blocks import spectra
from derive.results.blocks.exact_blocks import ADJUSTED, NON_ORTHOGONAL, ORTHOGONAL, ExactBlocks, Spectrum, spectrum
from derive.results.formulas import Formulas

MAX_EXACT_TREATMENTS = 150
MAX_EXACT_ENTRIES = 10**6
MAX_FORMULA_CELLS = 500
_MAX_PRINTED_MATRIX = 12
_MAX_PRINTED_SPECTRUM = 30


class CountedBlocks(ExactBlocks):
    """Matrices are SymPy's, in the order of the treatments' levels. Each is worked out when first asked for."""

    def __init__(self, design: object) -> None:
        self.design: Design = as_design(design)
        if len(self.design.factors) != 2:
            raise InputError(
                f"A block design has two factors, the treatments and then the blocks, but this one has "
                f"{listing(self.design.factors)}. Make one factor of the treatments' combinations, or use anova."
            )
        if self.design.is_symbolic:
            raise InputError("A block design needs whole counts. For closed forms, pass Family.diagonal().")
        if self.design.shape[0] < 2:
            raise InputError(f"{self.design.factors[0]} has one level, so there are no treatments to compare.")
        self._treatments, self._blocks = (self.design.partition([factor]) for factor in self.design.factors)
        self._r, self._k = (np.bincount(codes, self.design.cell_counts).astype(int) for codes in self.design.codes.T)
        self._group_of = connected_groups(self._treatments, self._blocks).codes[self._treatments.members]

    @cached_property
    def groups(self) -> tuple[tuple[Hashable, ...], ...]:
        """The sets of treatments that blocks link. Only treatments in one set can be compared."""
        groups: dict[int, list[Hashable]] = {}
        for label, group in zip(self.design.levels[0], self._group_of.tolist(), strict=True):
            groups.setdefault(group, []).append(label)
        return tuple(map(tuple, groups.values()))

    @property
    def connected(self) -> bool:
        return len(self.groups) == 1

    @property
    def _is_exact_size(self) -> bool:
        v, b = self.design.shape
        return v <= MAX_EXACT_TREATMENTS and v * b <= MAX_EXACT_ENTRIES

    @cached_property
    def _n(self) -> NDArray[np.int64]:
        if not self._is_exact_size:
            raise InputError(
                f"Exact matrices are limited to {MAX_EXACT_TREATMENTS} treatments and {MAX_EXACT_ENTRIES:,} "
                f"treatments × blocks; this design is {' × '.join(f'{size:,}' for size in self.design.shape)}. "
                f"{Remedy('BlockDesign.from_data', '--response')} gives Q, the means and the sums of squares "
                f"of a larger one, in floats."
            )
        return self.design.counts

    @cached_property
    def _information(self) -> fmpq_mat:
        counts = self._n
        information = spectra.diagonal(self._r.tolist())
        for size in np.unique(self._k).tolist():
            alike = fmpq_mat(counts[:, self._k == size].tolist())
            information -= alike * alike.transpose() / size
        return information

    @cached_property
    def _inverse(self) -> fmpq_mat:
        """Ω in a connected design, and in any design a generalised inverse of C."""
        completed = self._information
        for group in range(len(self.groups)):
            replications = self._r * (self._group_of == group)
            row = fmpq_mat([replications.tolist()])
            completed = completed + row.transpose() * row / int(replications.sum())
        return completed.inv()

    @cached_property
    def C(self) -> Matrix:
        """The information matrix, diag(r) − n·diag(1/k)·n'."""
        return spectra.to_sympy(self._information)

    @cached_property
    def omega(self) -> Matrix:
        """Tocher's Ω = (C + rr'/N)⁻¹. The adjusted means have the covariance σ²Ω."""
        return spectra.to_sympy(self._inverse) if self.connected else self.C.applyfunc(lambda _: sympy.nan)

    @cached_property
    def efficiency_factors(self) -> Spectrum:
        """The v − 1 eigenvalues of diag(1/r)·C for contrasts, each with its multiplicity."""
        information = self._information
        scaled = spectra.diagonal(fmpq(1, r) for r in self._r.tolist()) * information
        return spectrum(spectra.eigenvalues(scaled, zeros=1))

    @cached_property
    def efficiency(self) -> Expr:
        """The harmonic mean of the efficiency factors."""
        if not self.connected:
            return sympy.Integer(0)
        # Ω·diag(r) has their reciprocals as eigenvalues, and one 1 besides.
        total = sum(self._inverse[i, i] * r for i, r in enumerate(self._r.tolist())) - 1
        return (len(self._r) - 1) / spectra.number(total)

    @cached_property
    def _free(self) -> list[list[int]]:
        """L's rows in whole numbers.

        Ln = 0 makes Lr = 0, and then H·diag(r)·H acts on L as diag(r) does. So the largest subspace that it maps into
        itself is the sum, over the distinct replications, of the contrasts among those treatments that n' annuls.
        """
        counts, rows = self._n, []
        for replication in np.unique(self._r):
            alike = self._r == replication
            for contrast in spectra.orthogonal_complement(np.unique(counts[alike].T, axis=0).tolist()):
                rows.append(np.zeros(len(alike), object))
                rows[-1][alike] = contrast
        return [row.tolist() for row in rows]

    @cached_property
    def _entangled(self) -> list[list[int]]:
        """M's rows in whole numbers."""
        return spectra.orthogonal_complement([*self._free, [1] * len(self._r)])

    @cached_property
    def L(self) -> Matrix:
        """Saha and Mitra's orthonormal contrasts that are free of blocks, one a row."""
        return spectra.orthonormal(self._free, len(self._r))

    @cached_property
    def M(self) -> Matrix:
        """The other orthonormal contrasts."""
        return spectra.orthonormal(self._entangled, len(self._r))

    @cached_property
    def eigenvalues(self) -> Spectrum:
        """The eigenvalues of MCM', each with its multiplicity. They do not depend on the choice of M."""
        if not self._entangled:
            return spectrum({})
        rows = fmpq_mat(self._entangled)
        similar = (rows * rows.transpose()).solve(rows * self._information * rows.transpose())
        return spectrum(spectra.eigenvalues(similar, zeros=0))

    @cached_property
    def df(self) -> Mapping[str, int]:
        """The degrees of freedom of each of `ss`."""
        return self._df(len(self._free), len(self._r) - len(self.groups))

    @cached_property
    def _totals(self) -> tuple[Matrix, Matrix]:
        """T and Q as columns, in the symbols for the cell means."""
        if len(self.design.codes) > MAX_FORMULA_CELLS:
            raise InputError(
                f"Formulas are written for up to {MAX_FORMULA_CELLS:,} occupied cells, and this design has "
                f"{len(self.design.codes):,}. {Remedy('BlockDesign.from_data', '--response')} gives their "
                f"values on data."
            )
        cells = sympy.zeros(*self._n.shape)
        for (i, j), cell in zip(self.design.codes.tolist(), self.design.cells, strict=True):
            cells[i, j] = self.design.n[cell] * self.design.mean[cell]
        totals = Matrix([sympy.Add(*row) for row in cells.tolist()])
        block_means = Matrix([sympy.Add(*cells[:, j]) / k for j, k in enumerate(self._k.tolist())])
        return totals, totals - Matrix(self._n) * block_means

    def _by_treatment(self, values: Iterable[Expr], title: str, stem: str) -> Formulas:
        entries = dict(zip(self.design.levels[0], values, strict=True))
        return Formulas(
            entries,
            self.design,
            title,
            notes=self.notes,
            spelling=label_spelling,
            label=lambda level: Subscript(stem, str(level)),
        )

    @cached_property
    def Q(self) -> Mapping[Level, Expr]:
        """Each treatment's adjusted total, T − n·diag(1/k)·B, as Formulas in the cell means."""
        return self._by_treatment(self._totals[1], "Adjusted treatment totals", "Q")

    @cached_property
    def means(self) -> Mapping[Level, Expr]:
        """Tocher's adjusted means, ΩQ + G/N."""
        totals, adjusted = self._totals
        general = sympy.Add(*totals) / int(self._r.sum())
        return self._by_treatment(
            [general + effect for effect in self.omega * adjusted], "Adjusted treatment means", "m"
        )

    @cached_property
    def ss(self) -> Mapping[Level, Expr]:
        """The adjusted treatment sum of squares, and its two parts."""
        totals, adjusted = self._totals
        orthogonal = sympy.Add(
            *(totals.dot(row) ** 2 / int(np.array(row, object) ** 2 @ self._r) for row in self._free)
        )
        entangled = sympy.Integer(0)
        if self._entangled:
            rows = fmpq_mat(self._entangled)
            # Q's part in M lies in C's range, so any generalised inverse of C serves for (MCM')⁻.
            solving = (rows * rows.transpose()).solve(rows * self._inverse * rows.transpose())
            weights = spectra.to_sympy(solving * (rows * rows.transpose()).inv())
            contrasts = Matrix(self._entangled) * adjusted
            pairs = ((i, j) for i in range(len(contrasts)) for j in range(i + 1))
            entangled = sympy.Add(*((2 - (i == j)) * weights[i, j] * (contrasts[i] * contrasts[j]) for i, j in pairs))
        entries = {ORTHOGONAL: orthogonal, NON_ORTHOGONAL: entangled, ADJUSTED: orthogonal + entangled}
        return Formulas(entries, self.design, "Treatment sums of squares, adjusted for blocks", notes=self.notes)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        notes = list(self.design.notes)
        if not self.connected:
            groups = listing((f"[{listing(group)}]" for group in self.groups), 4)
            notes.append(
                f"The design is not connected: no block links the groups {groups}. Treatments of different groups "
                "cannot be compared, so Ω and the adjusted means are NaN."
            )
        return tuple(notes)

    def to_dict(self) -> dict[str, object]:
        exact = {"C": self.C.tolist(), "omega": self.omega.tolist(), **self._shared()} if self._is_exact_size else {}
        levels = list(self.design.levels[0])
        return {"treatments": levels, "groups": list(map(list, self.groups)), **exact, "notes": list(self.notes)}

    def _matrix(self, matrix: Matrix | NDArray[np.float64], title: str) -> Table:
        labels = tuple(map(str, self.design.levels[0]))
        rows = tuple((label, *row) for label, row in zip(labels, matrix.tolist(), strict=True))
        return Table((self.design.factors[0], *labels), rows, title=title)

    def _frame(self) -> Table:
        return self._matrix(self.C, "C")

    @property
    def _title(self) -> str:
        (v, b), (treatment, block) = self.design.shape, self.design.factors
        return f"Block design {treatment} × {block}: {v:,} treatments in {b:,} blocks, N = {self._r.sum():,}"

    def _report(self) -> Report:
        if not self._is_exact_size or len(self._r) > _MAX_PRINTED_SPECTRUM:
            return Report(self._title, (), (*self.notes, "The design is too large to print: see its attributes."))
        matrices: tuple[Table, ...] = ()
        if len(self._r) <= _MAX_PRINTED_MATRIX:
            matrices = tuple(
                self._matrix(_legible(matrix), name) for matrix, name in ((self.C, "C"), (self.omega, "Ω"))
            )
        return Report(self._title, (*matrices, *self._spectra()), self.notes)


def _legible(matrix: Matrix) -> Matrix | NDArray[np.float64]:
    """Decimals, where the fractions would be too long for a table."""
    is_long = any(entry.is_Rational and entry.q > 10**4 for entry in matrix)
    return np.array(matrix, float).round(6) if is_long else matrix
