"""Test one claim at exact points, prove it if they agree, and find the smallest design where they do not."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, combinations, combinations_with_replacement, count, islice

from flint import fmpq
from sympy import Dummy, Expr, Indexed, Sum

from derive.claims.normal import MOST_ENDS, at_ends, doubtful_divisors
from derive.claims.points import Point, Variable
from derive.claims.proof import Equality
from derive.claims.spaces import PointSpace
from derive.claims.walk import NoSuchCell, TooMuchWork, outermost_sums
from derive.symbolic.evaluation import Definitions
from derive.symbolic.walk import nodes

# Where each point is slow to work out, fewer are tested, and the search settles for a larger counterexample.
_STEPS_OF_TESTING, _STEPS_OF_SEARCHING = 500_000, 1_500_000
# The steps of a line of a page take longer, as more of them are in sums within sums.
_COST_IN_A_LINE = 6
_SMALL_COUNTS_TRIED = 120
_SMALL_VALUES_TRIED = 30
_DIVIDES_BY_ZERO = "it divides by zero"


@dataclass(frozen=True)
class Outcome:
    """Both values at one point. Where the claim has none, `fault` says why."""

    point: Point
    derived: fmpq
    claimed: fmpq | None
    fault: str = ""
    # The variables that were looked up.
    values: Mapping[Variable, int] = field(default_factory=dict)

    @property
    def differs(self) -> bool:
        return self.claimed is not None and self.claimed != self.derived


class Trial:
    """Once it is made, `failure` is None for a claim that held, and `proved` says whether it must."""

    def __init__(
        self,
        claim: Expr,
        entry: Expr,
        shown: Expr,
        definitions: Definitions,
        space: PointSpace,
        cancelled: Sequence[Expr] = (),
    ) -> None:
        """The claim has a value only where the parts that were `cancelled` from it have one."""
        self.comparison = Equality(claim, entry, shown, definitions, space)
        self.space, self._definitions, self._cancelled = space, definitions, cancelled
        self.outcomes: list[Outcome] = []
        self.steps = 0
        self.failure = self._first_failure(space.points())
        own = (claim, *cancelled, *[entry] * space.demands.is_line)
        doubtful = [end for part in own for end in doubtful_divisors(part, space.setting)]
        self.proved = self.failure is None and bool(self.outcomes) and not doubtful and self.comparison.is_proved()
        if self.failure is None and self.outcomes and not self.proved:
            lengths = [end for end in doubtful if not end.is_number and not end.has(Dummy)]
            lengths += (length for part in own for length in _lengths(part))
            lengths = list(dict.fromkeys(lengths))[:MOST_ENDS]
            with suppress(TooMuchWork):
                self.failure = self._first_failure(space.further_points(self.comparison.could_differ, lengths))
        # A sum may be empty on all but the smallest tables. Only a proof excuses dividing by one that is zero.
        is_strict = self.failure is None and space.is_strict and not space.demands.is_line
        if is_strict and any(map(_divides_by_sum, cancelled if self.proved else own)):
            self.failure = next((outcome for outcome in self.outcomes if outcome.fault), None)
            self.proved = self.proved and self.failure is None

    def outcome(self, point: Point) -> Outcome | None:
        """None where the entry itself has no value."""
        value, derived = self.space.evaluator(point, self._definitions), None
        try:
            if not all(map(value, self.space.demands.needs)):
                return None
            derived = value(self.comparison.entry)
            for reciprocal in self._cancelled:
                value(reciprocal)
            return Outcome(point, derived, value(self.comparison.claim), "", value.seen)
        except (ZeroDivisionError, NoSuchCell) as error:
            fault = str(error) if isinstance(error, NoSuchCell) else _DIVIDES_BY_ZERO
            return None if derived is None else Outcome(point, derived, None, fault, value.seen)
        finally:
            self.steps += value.steps * (_COST_IN_A_LINE if self.space.demands.is_line else 1)

    def _outcomes(self, points: Iterable[Point]) -> Iterator[Outcome]:
        return filter(None, map(self.outcome, chain.from_iterable(map(self.space.placed, points))))

    def _first_failure(self, points: Iterable[Point]) -> Outcome | None:
        """A claim may be 0/0 at special sizes, as published formulas often are. It may never use a missing cell."""
        outcomes = []
        for outcome in self._outcomes(points):
            if outcome.differs:
                return outcome
            outcomes.append(outcome)
            is_constant = not outcome.point.sizes and not outcome.point.values
            if is_constant or (self.steps > _STEPS_OF_TESTING and len(outcomes) > 1 + 4 * len(self.space.demands.free)):
                break
        self.outcomes += outcomes
        faults = [outcome for outcome in outcomes if outcome.fault]
        is_special = len(faults) < len(outcomes) and all(each.fault == _DIVIDES_BY_ZERO for each in faults)
        return faults[0] if faults and not is_special else None

    def special_cases(self) -> tuple[str, ...]:
        """The restrictions under which a false claim holds: each alone, or else the fewest together."""
        cases = self.space.special_cases
        compared = self.comparison.claim, self.comparison.entry, self.comparison.shown
        for size in range(1, len(cases) + 1):
            held = []
            for special in combinations(cases, size):
                space = self.space.restricted(special)
                with suppress(TooMuchWork):
                    trial = Trial(*compared, self._definitions, space, self._cancelled)
                    if trial.failure is None and trial.outcomes:
                        held.append(" with ".join(special))
            if held:
                return tuple(held)
        return ()

    def smallest_failure(self, failure: Outcome) -> tuple[Outcome, bool]:
        """The fewest cells, then the fewest observations, and then the plainest values of the other symbols.

        With it comes whether the search went through every smaller design.
        """
        search, is_smallest = _Search(self, failure), False
        with suppress(TooMuchWork):
            is_smallest = search.lower_sizes() & search.lower_counts()
            search.lower_others()
        return search.best, is_smallest


def _divides_by_sum(claim: Expr) -> bool:
    return any(part.is_Pow and part.exp < 0 and part.base.has(Sum) for part in nodes(claim))


def _lengths(node: Expr) -> Iterator[Expr]:
    """The numbers of terms in a claim's ranges, in the sizes. An outer index is put at each of its two limits."""
    for each in outermost_sums(node):
        lengths = list(islice(_lengths(each.function), MOST_ENDS))
        for index, low, high in each.limits:
            lengths = [high - low + 1, *at_ends(lengths, [(index, low, high)])]
        yield from (length for length in lengths if not length.is_number and not length.has(Indexed))


class _Search:
    """`best` is always a failure of the same kind as the first: two values that differ, or a claim with none."""

    def __init__(self, trial: Trial, failure: Outcome) -> None:
        self._trial, self._space, self.best = trial, trial.space, failure
        self._last_step = trial.steps + _STEPS_OF_SEARCHING

    def _accepts(self, point: Point, as_design: bool = False) -> bool:
        if self._trial.steps > self._last_step:
            raise TooMuchWork
        outcome = self._trial.outcome(point)
        if not outcome or not (outcome.differs if self.best.differs else outcome.fault):
            return False
        if as_design:
            design = self._space.design_at(point)
            if design is None or (self._space.replicated and design.cell_counts.max() == 1):
                return False
        self.best = outcome
        return True

    def _accepts_any(self, points: Iterable[Point]) -> bool:
        return any(map(self._accepts, chain.from_iterable(map(self._space.placed, points))))

    def lower_sizes(self) -> bool:
        """False where the tables could not be tried in order, and each size was lowered in turn."""
        if not self.best.point.sizes or self._accepts_any(self._space.smaller_points(self.best.point)):
            return True
        for size in reversed(list(self.best.point.sizes) * 2):
            self._accepts_any(self._space.lowered_points(self.best.point, size))
        return False

    def lower_counts(self) -> bool:
        """Likewise for the counts."""
        least = self._space.least_counts(self.best.point)
        if not least:
            return True
        additions = chain.from_iterable(combinations_with_replacement(least, size) for size in count())
        for added in islice(additions, _SMALL_COUNTS_TRIED):
            if self._accepts(self.best.point.having({**least, **{v: least[v] + added.count(v) for v in added}}), True):
                return True
        self._lower(least, as_design=True)
        return False

    def lower_others(self) -> None:
        """Means and effects go down to 0; variances and mean squares to 1."""
        others = [variable for variable in self.best.point.values if not self._space.is_count(variable)]
        counts = self._space.least_counts(self.best.point)
        self._lower({v: int(str(v).startswith(("sigma2", "MS"))) for v in others if v not in counts}, as_design=False)

    def _lower(self, least: dict[Variable, int], as_design: bool) -> None:
        """All at once if the claim still fails there, and otherwise by halves."""
        if not least or self._accepts(self.best.point.having(least), as_design):
            return
        pairs = list(least.items())
        if len(pairs) > 1:
            for half in (pairs[len(pairs) // 2 :], pairs[: len(pairs) // 2]):
                self._lower(dict(half), as_design)
            return
        ((variable, low),) = pairs
        values = range(low + 1, min(low + _SMALL_VALUES_TRIED, self.best.point.values.get(variable, low)))
        any(self._accepts(self.best.point.having({variable: value}), as_design) for value in values)
