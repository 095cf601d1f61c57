"""Contrasts of least-squares means that are Kronecker products of one vector a factor, and orthogonal polynomials."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np

from derive.base.errors import InputError, cell_text, listing, unknown
from derive.base.remedies import Remedy, option
from derive.display.layout import Probability, Report, Table
from derive.display.result import Result
from derive.frames.labels import as_numbers
from numeric.floats.algebra import CANCELLATION
from numeric.floats.inverse import CholeskyInverse
from numeric.floats.matrix import Floats
from numeric.inference.estimates import Estimate, KeyedResult, labelled, not_estimable, record, shown_df, table
from numeric.inference.ftest import FTest
from numeric.inference.level_weights import LevelWeights, per_level, weight_rows
from numeric.inference.linear import At, Functions, require_room
from numeric.inference.means import averaging_notes
from numeric.inference.means_model import MeansModel
from numeric.inference.reference_grid import Points, ReferenceGrid, labels, match

MAX_DEGREE = 1_000

_NO_CONTRAST = "The weights do not add up to zero, so this is no contrast: it moves with the general mean."
_SHOWN = ("estimate", "se", "df", "lower", "upper", "ss", "f", "p")
_DEGREES = ("linear", "quadratic", "cubic", "quartic", "quintic")


@dataclass(frozen=True)
class SingleDf(Estimate):
    """A contrast, with its sum of squares on one df, and `f`, which is t²."""

    ss: float
    f: float


@dataclass(frozen=True, repr=False)
class Contrast(Result, SingleDf):
    """One contrast: `.estimate`, `.se`, `.df`, the 95% limits `.lower` and `.upper`, `.t`, `.ss`, `.f` and `.p`."""

    term: str
    notes: tuple[str, ...]
    df1 = 1

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"notes": list(self.notes)}

    def _table(self, shown: Sequence[str] | None) -> Table:
        fields = {name: np.array([value]) for name, value in asdict(self).items() if isinstance(value, float)}
        return table(["contrast"], [self.term], fields, shown)

    def _frame(self) -> Table:
        return self._table(None)

    def _report(self) -> Report:
        shown = self._table(_SHOWN)
        return Report("Contrast of least-squares means", (labelled(shown, np.array([self.estimate])),), self.notes)


@dataclass(frozen=True, repr=False)
class JointContrast(Result):
    """The test that several contrasts are all zero: `.f` on `.df1` and `.df` degrees of freedom, `.p` and `.ss`.

    `rows` has each of them by itself.
    """

    term: str
    df1: int
    df: float
    ss: float
    f: float
    p: float
    rows: tuple[SingleDf, ...]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"rows": list(map(asdict, self.rows)), "notes": list(self.notes)}

    def _frame(self) -> Table:
        return Table(
            ("contrast", "df1", "df", "ss", "f", "p"), ((self.term, self.df1, self.df, self.ss, self.f, self.p),)
        )

    def _report(self) -> Report:
        test = (self.term, self.df1, self.ss, self.f, shown_df(self.df), Probability(self.p))
        fields = {name: np.array([getattr(row, name) for row in self.rows]) for name in _SHOWN}
        rows = labelled(table(["row"], range(1, len(self.rows) + 1), fields, _SHOWN), fields["estimate"])
        blocks = Table(("contrast", "df", "SS", "F", "den. df", "p"), (test,)), replace(rows, title="Each by itself")
        return Report("Joint test of contrasts of least-squares means", blocks, self.notes)


def contrast(
    fixed: MeansModel, weights: object, by_factor: Mapping[str, LevelWeights], at: At = None
) -> Contrast | JointContrast:
    """The contrast with these weights for some factors' levels, or cells. The other factors are averaged over."""
    named = {} if weights is None else weights
    if not isinstance(named, Mapping) or not (given := [*named.items(), *by_factor.items()]):
        raise InputError('Give the weights of a factor\'s levels: contrast(sire=[1, -1, 0]) or contrast({"sire": …}).')
    grid, terms = fixed.grid, [fixed.grid.named(name) for name, _ in given]
    factors = grid.named([factor for term in terms for factor in term])
    vectors, notes = {}, []
    for term, (_, rows) in zip(terms, given, strict=True):
        levels = labels(fixed.model, _weighted_cells(grid, term), term)
        vectors[term] = weight_rows(rows, ":".join(term), levels)
        texts = (_weights_text(levels, row) for row in vectors[term])
        notes.append(f"Weights of {':'.join(term)}: {'; then '.join(texts)}.")
    functions, fields = _single_dfs(fixed, vectors, at)
    notes += [
        *averaging_notes(fixed, factors, at),
        *([_NO_CONTRAST] if functions.total_weight.any() else []),
        "The limits are those of a 95% confidence interval.",
        *fixed.notes(factors),
    ]
    if len(functions) == 1:
        notes += not_estimable(["this contrast"], functions.estimable, fixed.why_undetermined)
        return record(partial(Contrast, term=":".join(factors), notes=tuple(notes)), fields, 0)
    notes += not_estimable(
        [f"row {row + 1}" for row in range(len(functions))], functions.estimable, fixed.why_undetermined
    )
    rank, ss, test = _joint(fixed, functions)
    if rank < len(functions) and functions.estimable.all():
        notes.append(f"In this model the {len(functions):,} rows make only {rank:,} independent contrasts.")
    rows = tuple(record(SingleDf, fields, row) for row in range(len(functions)))
    return JointContrast(":".join(factors), rank, test.den_df, ss, test.f, test.p, rows, tuple(notes))


def _joint(fixed: MeansModel, functions: Functions) -> tuple[int, float, FTest[float]]:
    """The number of independent functions, their sum of squares and their test, which needs them all estimable."""
    untested = FTest(math.nan, math.nan, math.nan)
    if not functions.estimable.all():
        return int(np.linalg.matrix_rank(functions.matrix.toarray())), math.nan, untested
    sizes = np.abs(functions.matrix).max(axis=1).toarray().ravel()
    functions = functions.take(np.flatnonzero(sizes > CANCELLATION))
    if not len(functions):
        return 0, math.nan, untested
    functions = functions.take(CholeskyInverse(fixed.parameters.unit_covariance(functions, True), None, None).kept)
    values = fixed.values(functions)
    ss = values @ np.linalg.solve(fixed.unit_variance(fixed.parts(functions, full=True)), values)
    return len(functions), float(ss), fixed.joint_test(functions)


def _weighted_cells(grid: ReferenceGrid, factors: Sequence[str]) -> Points:
    """One factor's levels, nested or not, or the cells of several."""
    if len(factors) > 1:
        return grid.cells(factors)
    count = len(grid.levels(factors[0]))
    return Points({factors[0]: np.arange(count)}, np.ones(count))


def _weights_text(levels: Sequence[Hashable], weights: Floats) -> str:
    return listing(
        f"{weight:g} for {cell_text(level) if isinstance(level, tuple) else f'level {level}'}"
        for level, weight in zip(levels, weights, strict=True)
        if weight
    )


def _single_dfs(
    fixed: MeansModel, vectors: Mapping[tuple[str, ...], Floats], at: At
) -> tuple[Functions, dict[str, Floats]]:
    """Every product of one row from each term's vectors: the functions, on a common scale, and their results."""
    factors = [factor for term in vectors for factor in term]
    cells, means = fixed.parameters.means(fixed.grid, factors, at)
    require_room(math.prod(map(len, vectors.values())), max(means.matrix.shape))
    weights = np.ones((1, len(means)))
    for term, rows in vectors.items():
        places = match(_weighted_cells(fixed.grid, term), cells, term)[1]
        weights = (weights[:, None] * rows[:, places]).reshape(-1, len(means))
    sizes = np.abs(weights).sum(axis=1)
    if not sizes.all():
        raise InputError(f"Every cell of {':'.join(factors)} has the weight 0. Give some levels other weights.")
    # Weights of any size give the same test, so their size is kept out of the squares.
    functions = means.combined(weights / sizes[:, None])
    parts = fixed.parts(functions)
    unit = fixed.with_errors(fixed.values(functions), parts, functions.estimable)
    columns = unit._replace(estimate=unit.estimate * sizes, se=unit.se * sizes)
    divisors = fixed.unit_variance(parts)
    tests = {"ss": unit.estimate**2 / np.where(divisors > 0, divisors, np.nan), "f": unit.t**2}
    return functions, columns.fields() | tests


class Polynomials(KeyedResult[SingleDf]):
    """Maps names such as "linear:quadratic" to contrasts: `.estimate`, `.se`, `.df`, `.ss`, `.f` and `.p`."""

    _record = SingleDf
    _shown = ("estimate", "se", "df", "ss", "f", "p")
    _name = "polynomials"

    def __init__(self, fixed: MeansModel, term: str, degree: int | None, values: LevelWeights | None, at: At) -> None:
        factors = fixed.grid.named(term)
        if degree is not None and (not isinstance(degree, Integral) or degree < 1):
            raise InputError(f"{option('degree')} is the highest power wanted, such as 2, not {degree!r}.")
        for factor in factors:
            if fixed.grid.parents[factor]:
                raise InputError(f"{factor} is nested, so it has no polynomials of its numbers. Use contrast.")
        points = _level_values(fixed, factors, values)
        vectors: dict[tuple[str, ...], Floats]
        vectors = {(factor,): _orthogonal(numbers, degree or len(numbers)) for factor, numbers in points.items()}
        functions, fields = _single_dfs(fixed, vectors, at)
        keys = [":".join(names) for names in product(*(map(_degree_name, range(len(v))) for v in vectors.values()))]
        notes = (
            *(
                f"{factor} is taken at {listing(f'{value:g}' for value in numbers)}."
                for factor, numbers in points.items()
            ),
            "Each factor's polynomials have unit length. With unequal counts their sums of squares do not add up to "
            "the term's.",
            *averaging_notes(fixed, factors, at),
            *fixed.notes(factors),
            *not_estimable(keys, functions.estimable, fixed.why_undetermined),
        )
        name = ":".join(factors)
        super().__init__(f"Orthogonal polynomials in {name}", [name], keys, fields, notes, _in_order, "polynomial")


def _in_order(key: object) -> tuple[str, ...]:
    return tuple(str(part).strip() for part in (key if isinstance(key, tuple) else str(key).split(":")))


def _degree_name(place: int) -> str:
    return _DEGREES[place] if place < len(_DEGREES) else f"degree {place + 1}"


def _level_values(fixed: MeansModel, factors: Sequence[str], values: Any) -> dict[str, Floats]:
    if values is not None and not (isinstance(values, Mapping) and (len(factors) > 1 or factors[0] in values)):
        if len(factors) > 1:
            raise InputError(f'With several factors, `values` maps each to its numbers: {{"{factors[0]}": […]}}.')
        values = {factors[0]: values}
    for name in values or ():
        if name not in factors:
            raise unknown("factor", name, factors)
    points = {}
    for factor in factors:
        levels = fixed.grid.levels(factor)
        numbers = (
            per_level(values[factor], factor, levels, math.nan) if factor in (values or ()) else as_numbers(levels)
        )
        if len(levels) < 2:
            raise InputError(f"{factor} has only one level, so it has no polynomials. Leave it out.")
        if (
            numbers is None
            or not np.isfinite(numbers).all()
            or np.diff(np.sort(numbers)).min() <= CANCELLATION * np.ptp(numbers)
        ):
            raise InputError(
                f"Polynomials need a different number for each level of {factor}, which are {listing(levels)}. "
                f"Give them in that order, as in "
                f"{Remedy(f'values={{{factor!r}: [1, 2, …]}}', f'--values {factor}=1,2,…')}."
            )
        points[factor] = numbers
    return points


def _orthogonal(values: Floats, degree: int) -> Floats:
    """Orthonormal polynomials at these points, from the linear one up, by Arnoldi's process, which is stable."""
    degree = min(degree, len(values) - 1)
    if degree > MAX_DEGREE:
        raise InputError(
            f"Polynomials go up to degree {MAX_DEGREE:,}. Give a lower one, such as {option('degree', 3)}."
        )
    require_room(degree, len(values))
    centred = (values - values.mean()) / np.ptp(values)
    rows = np.full((degree + 1, len(values)), len(values) ** -0.5)
    for power in range(1, degree + 1):
        row = centred * rows[power - 1]
        for _ in range(2):
            row -= rows[:power] @ row @ rows[:power]
        rows[power] = row / np.linalg.norm(row)
    return rows[1:]
