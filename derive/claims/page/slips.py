"""What is wrong with a line: which coefficients differ, what it should be, and whether it only carries a slip on."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, chain, combinations, islice

from flint import fmpq, fmpq_mat
from sympy import Expr, Integer, Symbol

from derive.base.errors import InputError
from derive.claims.algebra import closed_form
from derive.claims.moments import Cov, E
from derive.claims.page.reading import Page, Side
from derive.claims.points import Point, Variable
from derive.claims.ratios import Undecided
from derive.claims.tables import DATA
from derive.claims.trial import Outcome, Trial
from derive.claims.walk import NoSuchCell, rewritten
from derive.model.family import Family
from derive.symbolic.evaluation import Definitions, Range

_MOST_BELIEFS, _MOST_STEPS = 60, 400_000
_NO_VALUE = (ZeroDivisionError, NoSuchCell, InputError)

# A line's number, its left side, and what it says that is.
Belief = tuple[int, Side, Side]
Placing = Mapping[Symbol, Integer]


def differing(trial: Trial, failure: Outcome, sigma2: Mapping[str, Symbol]) -> list[tuple[str, ...]]:
    """The products of components whose coefficients differ; () is the rest. Nothing unless it is a quadratic."""
    if not failure.differs or not any(symbol in failure.values for symbol in sigma2.values()):
        return []

    last_step = trial.steps + 4 * _MOST_STEPS

    def gap(*raised: str) -> fmpq:
        outcome = trial.outcome(failure.point.having({symbol: raised.count(u) for u, symbol in sigma2.items()}))
        if outcome is None or outcome.claimed is None or trial.steps > last_step:
            raise ZeroDivisionError
        return outcome.claimed - outcome.derived

    with suppress(*_NO_VALUE):
        held = [u for u, symbol in sigma2.items() if symbol in failure.values]
        weights: dict[tuple[str, ...], fmpq] = {(): gap()}
        once = {u: gap(u) for u in held}
        for u in held:
            weights[u, u] = (gap(u, u) - 2 * once[u] + weights[()]) / 2
            weights[u,] = once[u] - weights[()] - weights[u, u]
        total = failure.claimed - failure.derived
        for pair in combinations(held, 2):
            if total != _polynomial(weights, failure, sigma2):
                weights[pair] = gap(*pair) - once[pair[0]] - once[pair[1]] + weights[()]
        if total == _polynomial(weights, failure, sigma2):
            return [product for product, weight in weights.items() if weight]
    return []


def _polynomial(weights: Mapping[tuple[str, ...], fmpq], failure: Outcome, sigma2: Mapping[str, Symbol]) -> fmpq:
    total = fmpq(0)
    for product, weight in weights.items():
        for component in product:
            weight *= failure.values[sigma2[component]]
        total += weight
    return total


def as_it_should_be(trial: Trial, failure: Outcome) -> Expr:
    """The left side, with its moments worked out. That is held to the value that the counterexample has."""
    space, entry = trial.space, trial.comparison.entry
    letters = {index: Symbol(index.name) for index, _, _ in space.demands.free}
    if isinstance(space.family, Family):
        needs, free = (
            tuple(_lettered(part, letters) for part in parts) for parts in (space.demands.needs, space.demands.free)
        )
        with suppress(Undecided, *_NO_VALUE):
            written = closed_form(space.family, entry.xreplace(letters), replace(space.demands, needs=needs, free=free))
            at = {letter: failure.point.sizes[index] for index, letter in letters.items()}
            if space.evaluator(failure.point, Definitions())(written, at) == failure.derived:
                return written
    return entry.xreplace(letters)


def _lettered(part: Expr | Range, letters: Mapping[Symbol, Symbol]) -> Expr | Range:
    return tuple(each.xreplace(letters) for each in part) if isinstance(part, tuple) else part.xreplace(letters)


def _stripped(value: Expr) -> Expr:
    """A function of the data that is linear in a left side's moments: each E(f) is f, and each Cov(f, g) is f·g."""
    return rewritten(
        value, lambda n: n.args[0] if isinstance(n, E) else n.args[0] * n.args[1] if isinstance(n, Cov) else None
    )


class Consequence:
    """A line carries a slip on where its left side is a combination of earlier ones, and its error is that of theirs.

    The weights are found on the design where the line failed, from the left sides' values on random data.
    """

    def __init__(self, page: Page, trial: Trial, failure: Outcome, at: Placing) -> None:
        self._comparer, self._statistics = page.comparer, page.statistics
        self._space, self._point = trial.space, failure.point
        self._at = {**at, **{i: Integer(failure.point.sizes[i]) for i, _, _ in trial.space.demands.free}}
        self._steps = 0

    def source(self, left: Side, right: Side, wrong: Sequence[Belief], others: Sequence[Side]) -> int | None:
        """The number of the line whose slip it is. `others` are left sides that were given their true values."""
        with suppress(*_NO_VALUE):
            return self._source(left.value, right.value, wrong, others)
        return None

    def _source(self, left: Expr, right: Expr, wrong: Sequence[Belief], others: Sequence[Side]) -> int | None:
        statistics = self._statistics
        if component := statistics.estimated.get(left):
            left, right = E(right), statistics.sigma2[component]
        believed = []
        for number, own, said in reversed(wrong):
            is_raw = left.has(E) and not own.value.has(E, Cov) and statistics.is_random(own.value)
            error = E(said.value - own.value) if is_raw else said.value - own.value
            believed += [(number, own.value, error, at) for at in self._placings(said.against(own).free, {})]
        believed = believed[:_MOST_BELIEFS]
        right_lines = [side.value for side in reversed(others) if not side.free][:_MOST_BELIEFS]
        groups = [
            [own for _, own, _, _ in believed],
            right_lines,
            statistics.every_square(),
            statistics.every_uncorrected(),
        ]
        placings = [*(at for _, _, _, at in believed), *[{}] * sum(map(len, groups[1:])), self._at]
        draw = self._values(list(zip(map(_stripped, [*chain(*groups), left]), placings, strict=True)))
        samples = [draw() for _ in range(len(placings) + 1)]
        errors = [*((error, at) for _, _, error, at in believed), (right - left, self._at)]
        *slips, own = self._values(errors)()
        ends = list(accumulate(map(len, groups), initial=0))
        # A wrong line contradicts the truth, so it matters which true lines it is taken with.
        for chosen in ((0, 1, 2), (0, 1, 3), (0, 2), (0, 3)):
            columns = [place for group in chosen for place in range(ends[group], ends[group + 1])]
            weights = _weights([[row[place] for place in (*columns, -1)] for row in samples])
            used = {place: weight for place, weight in weights.items() if place < len(believed) and weight}
            if used and own == sum(weight * slips[place] for place, weight in used.items()):
                return min(believed[place][0] for place in used)
        return None

    def _placings(self, free: Sequence[Range], at: Placing) -> Iterator[Placing]:
        if not free:
            yield at
            return
        index, *ends = free[0]
        first, last = self._values([(end, at) for end in ends])()
        for level in islice(range(int(first), int(last) + 1), _MOST_BELIEFS):
            yield from self._placings(free[1:], {**at, index: Integer(level)})

    def _values(self, parts: Sequence[tuple[Expr, Placing]]) -> Callable[[], list[fmpq]]:
        """Each call gives their values on new data. A term for an empty class is 0."""
        comparer, space = self._comparer, self._space
        values, _ = comparer.in_data([value for value, _ in parts], always=True)
        placed = [
            (v, at) if space.family else (comparer.unrolled(v, at), {})
            for v, (_, at) in zip(values, parts, strict=True)
        ]

        def draw() -> list[fmpq]:
            kept = {variable: value for variable, value in self._point.values.items() if not _is_datum(variable)}
            self._point = Point(self._point.sizes, kept, self._point.cells)
            evaluate, found = space.evaluator(self._point, Definitions(), self._statistics.distribution), []
            for value, at in placed:
                try:
                    found.append(evaluate(value, at))
                except (ZeroDivisionError, NoSuchCell):
                    found.append(fmpq(0))
            self._steps += evaluate.steps
            if self._steps > _MOST_STEPS:
                raise ZeroDivisionError
            return found

        return draw


def _weights(samples: list[list[fmpq]]) -> dict[int, fmpq]:
    """Those of the first columns that make up the last. None, unless some do."""
    rows = fmpq_mat(samples).rref()[0].tolist()
    pivots = {next(place for place, entry in enumerate(row) if entry): row[-1] for row in rows if any(row)}
    return {} if len(samples[0]) - 1 in pivots else pivots


def _is_datum(variable: Variable) -> bool:
    return variable[0] in DATA if isinstance(variable, tuple) else variable.name.startswith(("y", "SS"))
