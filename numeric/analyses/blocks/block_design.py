"""`BlockDesign`: the exact block design, and the same with a response."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from derive.base.errors import InputError
from derive.base.lookup import Lookup, by_label, by_term
from derive.base.remedies import Remedy, call
from derive.display.layout import Report, Table
from derive.model.family import Family
from derive.results.blocks.closed import ClosedBlocks
from derive.results.blocks.counted import CountedBlocks
from derive.results.blocks.exact_blocks import ADJUSTED, NON_ORTHOGONAL, ORTHOGONAL
from numeric.analyses.blocks.block_data import Factor, read_trial
from numeric.analyses.blocks.kuiper import Kuiper, iterate
from numeric.data.cell_data import CellData
from numeric.floats.matrix import Floats

MAX_TREATMENTS = 3_000
# An eigenvalue of nn' below this share of the largest is 0.
_NULL = 1e-12


class BlockDesign(CountedBlocks):
    """C, Tocher's Ω, efficiency factors, connected groups, and Saha and Mitra's split, all exact.

    `design` is a Design or a table of counts, with treatments as rows and blocks as columns. Family.diagonal() gives
    closed forms in v, r and p. For Q, the means, the sums of squares and Kuiper's iteration on data, use `from_data`.
    """

    def __new__(cls, design: object = None) -> Any:
        return ClosedBlocks(design) if isinstance(design, Family) else super().__new__(cls)

    @staticmethod
    def from_data(
        data: object, response: str, treatment: Factor = "treatment", block: Factor = "block"
    ) -> "BlockDesign":
        """The design of the rows that have a response, with `Q`, `means` and `ss` as numbers.

        Where it takes several columns to tell the blocks or the treatments apart, write "rep:block" or a list.
        """
        return _Observed(*read_trial(data, response, treatment, block))

    def kuiper(self, *, conjugate: bool = False, tolerance: float = 1e-10, max_steps: int = 1_000) -> Kuiper:
        """Kuiper's iteration to least squares, with its steps. `conjugate` speeds it up by conjugate gradients."""
        return iterate(self._responses(), self.connected, conjugate, tolerance, max_steps)

    def _responses(self) -> CellData:
        raise InputError(
            "Kuiper's iteration needs a response, and this design has only counts. "
            'Use BlockDesign.from_data(data, "yield", treatment=…, block=…).kuiper().'
        )


class _Observed(BlockDesign):
    """`formula` is that of the same analysis by anova."""

    def __new__(cls, *arguments: object) -> "_Observed":
        return object.__new__(cls)

    def __init__(self, cells: CellData, formula: str) -> None:
        super().__init__(cells.design)
        self._cells, self._formula = cells, formula

    def __reduce__(self) -> tuple[object, ...]:
        return _Observed, (self._cells, self._formula)

    def _responses(self) -> CellData:
        return self._cells

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        if len(self._r) > MAX_TREATMENTS:
            raise InputError(
                f"The equations for {len(self._r):,} treatments are past the limit of {MAX_TREATMENTS:,}. "
                f"{Remedy('kuiper(conjugate=True)', '--kuiper --conjugate')} gives the means and the adjusted "
                f"sum of squares at any size."
            )
        return sparse.csr_array((self.design.cell_counts.astype(float), tuple(self.design.codes.T)))

    @cached_property
    def _adjusted(self) -> Floats:
        (treatments, blocks), counts, means = self.design.codes.T, self.design.cell_counts, self._cells.means
        block_means = np.bincount(blocks, counts * means) / self._k
        return np.bincount(treatments, counts * (means - block_means[blocks])).astype(float)

    @cached_property
    def _effects(self) -> Floats:
        n, r = self._incidence, self._r.astype(float)
        completed = np.diag(r) - (n @ sparse.diags_array(1 / self._k) @ n.T).toarray()
        completed += np.outer(r, r / np.bincount(self._group_of, r)[self._group_of]) * (
            self._group_of[:, None] == self._group_of
        )
        return linalg.cho_solve(linalg.cho_factor(completed), self._adjusted)

    @cached_property
    def _free_part(self) -> tuple[int, Floats]:
        """The number of contrasts that are free of blocks, and the projection of Q on them."""
        count, projection = 0, np.zeros(len(self._r))
        for replication in np.unique(self._r):
            alike = np.flatnonzero(self._r == replication)
            values, vectors = linalg.eigh((self._incidence[alike] @ self._incidence[alike].T).toarray())
            free = vectors[:, values < _NULL * values[-1]]
            count, projection[alike] = count + free.shape[1], free @ (free.T @ self._adjusted[alike])
        return count, projection

    def _keyed(self, values: Floats) -> Lookup[float]:
        return by_label(dict(zip(self.design.levels[0], values.tolist(), strict=True)), "treatment")

    @cached_property
    def Q(self) -> Lookup[float]:
        return self._keyed(self._adjusted)

    @cached_property
    def means(self) -> Lookup[float]:
        general = self._cells.centre + np.average(self._cells.means, weights=self.design.cell_counts)
        return self._keyed(self._effects + (general if self.connected else np.nan))

    @cached_property
    def df(self) -> Lookup[int]:
        return self._df(self._free_part[0], len(self._r) - len(self.groups))

    @cached_property
    def ss(self) -> Lookup[float]:
        free = self._free_part[1]
        orthogonal = float(free @ (free / self._r))
        others = float((self._adjusted - free) @ (self._effects - free / self._r)) if self.df[NON_ORTHOGONAL] else 0.0
        return by_term(
            {ORTHOGONAL: orthogonal, NON_ORTHOGONAL: others, ADJUSTED: orthogonal + others}, "sum of squares"
        )

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return (
            *super().notes,
            "The adjusted means are Tocher's, which weight the blocks by their sizes. For tests and comparisons, "
            f"call {call('anova', self._formula)}.",
        )

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {name: dict(getattr(self, name)) for name in ("Q", "means", "df", "ss")}

    def _frame(self) -> Table:
        rows = zip(map(str, self.Q), self._r.tolist(), self.Q.values(), self.means.values(), strict=True)
        return Table((self.design.factors[0], "r", "Q", "adjusted mean"), tuple(rows))

    def _report(self) -> Report:
        if len(self._r) > MAX_TREATMENTS:
            where = Remedy("`Q` and `kuiper()`", "the output of --kuiper --format json")
            return Report(self._title, (), (*self.notes, f"The design is too large to print: see {where}."))
        rows = tuple((name, self.df[name], ss) for name, ss in self.ss.items())
        squares = Table(("contrasts", "df", "SS"), rows, title="Treatments, adjusted for blocks")
        return Report(self._title, (self._frame(), squares), self.notes)
