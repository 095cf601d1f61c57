"""The sums that are open as a claim is read: their indices and ranges, what they take for granted, and their size."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

from sympy import Dummy, Expr, Mul, S, Symbol

from derive.base.errors import InputError
from derive.claims import guards
from derive.claims.arithmetic import Parsed, ParsedRange, parsed_power, parsed_sum, summed
from derive.claims.guards import Guards, Runs
from derive.claims.names import Names
from derive.claims.tables import COUNT
from derive.display.mathematics import WholeSum
from derive.symbolic.evaluation import SignedIndex
from derive.symbolic.walk import Memo, all_parts, fold, unbound

MAX_DEPTH = 80
MAX_PARTS = 50_000
MAX_WRITTEN_OUT, MAX_WRITTEN_OUT_ON_A_PAGE = 200_000, 10_000_000

# The indices in reach, by the names that the claim gave them.
Scope = Mapping[str, Parsed]


class OpenSums:
    def __init__(self, names: Names) -> None:
        self.names = names
        self.is_page = False
        # Those of the claim, and then of each sum or abbreviation that is being read.
        self._guards: list[Guards] = [{}]
        self._sizes: Memo = {}
        self._indices: dict[tuple[str, int, bool], Dummy] = {}
        self._sums: dict[tuple[object, ...], Parsed] = {}
        self._depth = self._parts = self._open_sums = 0

    def _note_subscripts(self, axes: Sequence[int], values: Sequence[Expr], need: Expr | None) -> None:
        place = dict(zip(axes, values, strict=False))
        lasts = {at: self.names.tables.last(axis, place) for axis, at in place.items() if isinstance(at, Dummy)}
        runs = (Runs(at, self.names.tables.last(x, place) or S.NaN) for x, at in place.items() if at in lasts)
        self._guards[-1] |= dict.fromkeys([*runs, *([] if need is None else [need])])

    def stands_in_subscript(self, index: Expr) -> bool:
        return any(isinstance(guard, Runs) and guard.args[0] == index for guard in self._guards[-1])

    def is_free(self, letter: str) -> bool:
        """Whether the line has already used this index outside any sum."""
        return any(isinstance(guard, Runs) and guard.args[0] == self.free_index(letter) for guard in self._all_guards)

    @property
    def _all_guards(self) -> list[Expr]:
        return [guard for each in self._guards for guard in each]

    def free_index(self, letter: str) -> Dummy:
        return self._indices.setdefault((letter, 0, False), Dummy(letter))

    def last_level(self, letter: str, scope: Scope) -> Expr:
        """Where an index with no range ends. One that stands in no subscript is on the axis that has its letter."""
        tables, last = self.names.tables, guards.last_level(self._guards[-1], scope[letter].value)
        if last is None and letter.rstrip("'") in tables.indices:
            place = {axis: scope[each].value for axis, each in enumerate(tables.indices) if each in scope}
            last = tables.last(tables.indices.index(letter.rstrip("'")), place)
        if last is None or last is S.NaN:
            name = letter.partition("#")[0]
            raise InputError(f"No subscript shows what {name} runs over. Give its range, as in Σ_{{{name}=1}}^{{a}}.")
        return last

    def is_whole(self, limits: ParsedRange) -> bool:
        """Whether a range is that of the subscripts which its index stands in."""
        runs = {g.args[1] for g in self._guards[-1] if isinstance(g, Runs) and g.args[0] == limits[0].value}
        return limits[1].value == 1 and runs <= {limits[2].value} and (bool(runs) or limits[2].value.has(COUNT))

    def raised(self, base: Parsed, exponent: Parsed) -> Parsed:
        power = parsed_power(base, exponent)
        below = guards.divisors(power.value)
        needs = (self.names.tables.need(each.base) for each in below)
        self._guards[-1] |= dict.fromkeys([*below, *filter(None, needs)])
        return power

    @contextmanager
    def summing(self, names: Collection[str], signed: bool = False) -> Iterator[Scope]:
        """Open a sum. Those at one depth share their indices, so that a sum written twice is worked out once."""
        for name in self.names.reserved.intersection(names):
            raise InputError(f"{name} is a symbol of these formulas, so it cannot be a sum's index. Use i, j, k or l.")
        self._open_sums += 1
        self._guards.append({})
        kind = SignedIndex if signed else Dummy
        made = {n: self._indices.setdefault((n, self._open_sums, signed), kind(n.partition("#")[0])) for n in names}
        yield {name: Parsed(index, index) for name, index in made.items()}
        self._guards.pop()
        self._open_sums -= 1

    def omitting(self, term: Expr, indices: Collection[Symbol]) -> Expr:
        """The term of the sum that is open, made 0 wherever it needs a class that is empty."""
        own = [need for need in guards.needs(self._guards[-1]) if not unbound(need).isdisjoint(indices)]
        return Mul(term, *(need for need in own if need not in Mul.make_args(term)))

    def summed(
        self, term: Parsed, ranges: Sequence[ParsedRange], omits: bool | None = None, is_plain: bool = False
    ) -> Parsed:
        """The sum that is open. What has cancelled in its term must still have a value all over its ranges.

        It `omits` the empty classes where it has no range, and on an unbalanced family wherever it is text.
        """
        tables, limits = self.names.tables, [(index.value, low.value, high.value) for index, low, high in ranges]
        indices = [index for index, _, _ in limits]
        self.sized(term)
        omits = omits or (omits is None and tables.omits)
        whole = self.omitting(term.value, indices) if omits else term.value
        key = (term, whole, is_plain, *ranges)
        if key not in self._sums:
            shown = parsed_sum(term, ranges).shown
            reduced, left = tables.within_cells(whole, limits)
            value = summed(reduced, left) if left else reduced
            self._sums[key] = Parsed(value, WholeSum(term.shown, *shown.limits[-len(ranges) :]) if is_plain else shown)
        gone = guards.cancelled(self._guards[-1], term.value)
        kept = [summed(self.omitting(guard, indices) if omits else guard, limits) for guard in gone]
        self._guards[-2] |= dict.fromkeys([*kept, self._sums[key].value, *guards.passed_on(self._guards[-1], indices)])
        return self._sums[key]

    def take_for_granted(self, given: Guards) -> None:
        self._guards[0] |= given

    def taken_for_granted(self) -> Guards:
        """By the claim just read."""
        taken, self._guards = self._guards[0], [{}]
        return taken

    @contextmanager
    def deeper(self, counted: bool = True) -> Iterator[None]:
        self._depth += 1
        self._parts += counted
        if self._depth > MAX_DEPTH:
            raise InputError(f"The claim is nested more than {MAX_DEPTH} deep, with its abbreviations. Flatten it.")
        if self._parts > MAX_PARTS:
            raise InputError(f"The claims have more than {MAX_PARTS:,} parts, which is the limit. Use sum(…).")
        yield
        self._depth -= 1

    def sized(self, parsed: Parsed, is_within: bool = False) -> Parsed:
        """Abbreviations that use each other twice over can stand for an enormous expression.

        A page may have more, as its shared parts are worked out once, except within a sum or a moment.
        """
        most = MAX_WRITTEN_OUT_ON_A_PAGE if self.is_page and not is_within and not self._open_sums else MAX_WRITTEN_OUT
        if fold(parsed.value, lambda _, sizes: 1 + sum(sizes), self._sizes, all_parts) > most:
            raise InputError(
                f"With its abbreviations written out, the claim has more than {most:,} parts, "
                "which is the limit. Check it in smaller steps."
            )
        return parsed
