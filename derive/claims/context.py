"""What a name means where it stands in a claim, and what reading the claim has met so far.

An index in reach comes first, then the user's abbreviations, then the symbol table. A name that two of one rank fit is
refused. An abbreviation that the claim does not name has no effect on it.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from functools import partial
from typing import NamedTuple

from sympy import Dummy, Expr, IndexedBase, Integer, Mul, Symbol

from derive.base.errors import InputError, listing
from derive.base.remedies import EQUAL_COUNTS, option
from derive.claims.abbreviations import Abbreviation, Abbreviations
from derive.claims.arithmetic import Parsed, ParsedRange, parsed_power, parsed_sum, summed
from derive.claims.names import Names
from derive.claims.spelling import spelled, squashed, subscript_words, transliterated, two_readings
from derive.display.mathematics import text
from derive.model.design import Design
from derive.symbolic.evaluation import SignedIndex
from derive.symbolic.walk import Memo, all_parts, fold, nodes

MAX_DEPTH = 80
MAX_PARTS = 50_000
MAX_WRITTEN_OUT = 200_000
_USUAL_INDICES = frozenset("ijkl")

# The indices in reach, by the names that the claim gave them.
Scope = Mapping[str, Parsed]
# Reciprocals and sums that were written. The claim has a value only where each of them has one.
Guards = dict[Expr, None]


class Reference(NamedTuple):
    """A name with subscripts."""

    stem: str
    subscripts: tuple[Parsed, ...]


class Meaning(NamedTuple):
    """One way to read a name. `read` works it out, and `shown` describes it in a message."""

    shown: str
    read: Callable[[], Parsed]
    reference: Reference | None = None


class Context:
    """`read` reads an abbreviation's text or SymPy expression, in a context and a scope, and names its origin."""

    def __init__(
        self, names: Names, where: Abbreviations, read: Callable[[object, "Context", Scope, str], Parsed]
    ) -> None:
        self.names, self.where, self._read = names, where, read
        self.notes: dict[str, None] = {}
        # Readings that are usually what was meant, and so are told only where a claim is false.
        self.doubts: dict[str, None] = {}
        # The two sides of each abbreviation that was used, as it was read.
        self.used: dict[Abbreviation, tuple[Expr, Expr]] = {}
        # Those of the claim, and then of each sum or abbreviation that is being read.
        self._guards: list[Guards] = [{}]
        self._expanding: list[str] = []
        self._expanded: dict[tuple[object, ...], tuple[Parsed, Guards]] = {}
        self._sizes: Memo = {}
        self._indices: dict[tuple[str, int, bool], Dummy] = {}
        self._sums: dict[tuple[object, ...], Parsed] = {}
        self._depth = self._parts = self._open_sums = 0

    def meanings(self, name: str, scope: Scope) -> list[Meaning]:
        """The ways to read a name, together with any subscripts that are joined to it."""
        if index := scope.get(name) or scope.get(squashed(name)):
            return [Meaning(name, lambda: index)]
        joined, known = self._joined(name, scope), self.names.meanings(name)
        defined = self.where.named(name)
        users = [each for each in joined if self._definitions_of(each.reference)]
        if defined and not (users and self._takes_indices(defined[0])):
            return [self.defined(each, scope) for each in defined]
        listed = [Meaning(text(each.shown), partial(self._listed, name, each)) for each in known]
        if known and users and spelled(name) not in self.names.reserved:
            printed = [each._replace(shown=f"the {each.shown} of these formulas") for each in listed]
            return [*printed, *users] if self.names.is_exact(name) else users
        return listed or joined

    def meaning(self, name: str, scope: Scope) -> Meaning:
        """The one way to read a name."""
        meanings = self.meanings(name, scope)
        if len(meanings) > 1:
            raise two_readings(name, meanings[0].shown, meanings[1].shown, "Use brackets, or another name.")
        if not meanings:
            raise InputError(self.unknown(name))
        return meanings[0]

    def defined(self, abbreviation: Abbreviation, scope: Scope) -> Meaning:
        name = Symbol(transliterated(abbreviation.key))
        return Meaning(f"your {abbreviation.key}", partial(self._expand, abbreviation, name, scope))

    def _listed(self, name: str, meaning: Parsed) -> Parsed:
        for other in self.names.lookalikes(name):
            self.notes[f"{name} was read as it is printed, and not as {text(other.shown)}."] = None
        return meaning

    def _joined(self, name: str, scope: Scope) -> list[Meaning]:
        """`n12`, `C_j` or `R₁`, as a stem and its subscripts."""
        written = transliterated(name)
        found = []
        for cut in (cut for cut in range(1, len(written)) if written[cut - 1] != "_"):
            stem, rest = written[:cut], written[cut:]
            for count in self.arities(stem):
                subscripts = [self._subscript(word, scope, "_" in rest) for word in subscript_words(rest, count)]
                if subscripts and all(subscripts):
                    found.append((Reference(stem, tuple(filter(None, subscripts))), rest))
                    break
        if len(found) > 1:
            # Beside a factor x1, the underscore in alpha_x1_2 says where the name ends.
            found = [each for each in found if self._fits(each[0])] or found
            found = [each for each in found if each[1].startswith("_")] or found
        return [self.referred(reference) for reference, _ in found]

    def _subscript(self, word: str, scope: Scope, is_marked: bool) -> Parsed | None:
        if word.isascii() and word.isdigit():
            return Parsed(Integer(int(word)), Integer(int(word)))
        # Without the underscore, `Ca` is more likely a product than the last column's total.
        sizes = self.names.meanings(word) if is_marked else []
        return scope.get(word) or (sizes[0] if len(sizes) == 1 else None)

    def _fits(self, reference: Reference) -> bool:
        stem, values = self.names.stem(reference.stem), [each.value for each in reference.subscripts]
        return stem is None or len(stem.axes) != len(values) or self.names.fits(stem, values)

    def referred(self, reference: Reference) -> Meaning:
        shown = f"{reference.stem}[{','.join(text(each.shown) for each in reference.subscripts)}]"
        owner = "your " if self._definitions_of(reference) else ""
        return Meaning(owner + shown, partial(self.subscripted, reference), reference)

    def arities(self, stem: str) -> list[int]:
        """The numbers of subscripts that a name may take. The symbol table's comes first."""
        listed = self.names.stem(stem)
        users = [len(each.letters) for each in self.where.with_stem(stem) if self._takes_indices(each)]
        return list(dict.fromkeys([*([len(listed.axes)] if listed else []), *users]))

    def _definitions_of(self, reference: Reference | None) -> list[Abbreviation]:
        if reference is None:
            return []
        alike = (
            each for each in self.where.with_stem(reference.stem) if len(each.letters) == len(reference.subscripts)
        )
        return list(filter(self._takes_indices, alike))

    def _takes_indices(self, abbreviation: Abbreviation) -> bool:
        """q_i does where its meaning holds i. A constant such as n_h is one name, and says nothing of n_1."""
        known = self.where.is_indexed
        if abbreviation not in known:
            known[abbreviation] = bool(abbreviation.letters)
            is_usual = _USUAL_INDICES.issuperset(abbreviation.letters) and not self.names.stem(abbreviation.stem)
            if abbreviation.letters and not abbreviation.is_bracketed and not is_usual:
                left, general = self._general(abbreviation)
                known[abbreviation] = general is None or general.value.has(*left.indices)
        return known[abbreviation]

    def _general(self, abbreviation: Abbreviation) -> tuple[Expr, Parsed | None]:
        """q[i] and its meaning at a general i, read apart from the claim. A fault is told where it is used."""
        indices = {letter: Dummy(letter) for letter in abbreviation.letters}
        scope = {**self.names.free_indices, **{letter: Parsed(index, index) for letter, index in indices.items()}}
        apart = Context(self.names, self.where, self._read)
        apart._depth, apart._expanding = self._depth + 1, [abbreviation.key]
        left = IndexedBase(abbreviation.stem)[tuple(indices.values())]
        try:
            return left, self._read(abbreviation.meaning, apart, scope, "")
        except InputError:
            return left, None

    def subscripted(self, reference: Reference) -> Parsed:
        name, subscripts = reference
        stem, users = self.names.stem(name), self._definitions_of(reference)
        stem = stem if stem and len(stem.axes) == len(subscripts) else None
        readings = [f"your {each.key}" for each in users]
        if stem and not stem.is_total:
            readings.append(f"the design's own {name}")
        if len(readings) > 1:
            raise two_readings(name, readings[0], readings[1], f"Give {users[0].key} another name.")
        if users:
            scope = {**self.names.free_indices, **dict(zip(users[0].letters, subscripts, strict=True))}
            return self._expand(users[0], IndexedBase(users[0].stem)[tuple(s.shown for s in subscripts)], scope)
        if stem is None:
            count = self.arities(name)[0]
            raise InputError(f"{name} takes {count} subscript{'s' * (count > 1)}, but here it has {len(subscripts)}.")
        return self.names.subscripted(stem, subscripts)

    def _expand(self, abbreviation: Abbreviation, shown: Expr, scope: Scope) -> Parsed:
        """An abbreviation is read where it is used, so it may hold a sum's index."""
        name = abbreviation.key
        if name in self._expanding:
            circle = " → ".join([*self._expanding[self._expanding.index(name) :], name])
            raise InputError(f"An abbreviation is defined by itself: {circle}. Write one of them out.")
        use = (name, *scope.items())
        if use not in self._expanded:
            self._expanding.append(name)
            self._guards.append({})
            meaning = self.sized(self._read(abbreviation.meaning, self, scope, f"In the abbreviation {name}: "))
            self._expanded[use] = meaning, self._guards.pop()
            self._expanding.pop()
        meaning, guards = self._expanded[use]
        self._guards[-1] |= guards
        self.used.setdefault(abbreviation, (shown, meaning.shown))
        return Parsed(meaning.value, shown)

    def definitions_read(self) -> list[tuple[Expr, Expr]]:
        """The abbreviations that were used. One with indices is given at general ones."""
        lines = []
        for abbreviation, line in self.used.items():
            left, general = self._general(abbreviation) if line[0].is_Indexed else (None, None)
            lines.append(line if general is None else (left, general.shown))
        return lines

    def raised(self, base: Parsed, exponent: Parsed) -> Parsed:
        power = parsed_power(base, exponent)
        self._guards[-1] |= dict.fromkeys(filter(_is_reciprocal, Mul.make_args(power.value)))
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

    def summed(self, term: Parsed, ranges: Sequence[ParsedRange]) -> Parsed:
        """The sum that is open. What has cancelled in its term must still have a value all over its ranges."""
        key = (term, *ranges)
        if key not in self._sums:
            self._sums[key] = parsed_sum(term, ranges)
        limits = [(index.value, low.value, high.value) for index, low, high in ranges]
        cancelled = [summed(guard, limits) for guard in _cancelled(self._guards[-1], term.value)]
        self._guards[-2] |= dict.fromkeys([*cancelled, self._sums[key].value])
        return self._sums[key]

    def cancelled(self, value: Expr) -> list[Expr]:
        """What was written in the claim just read, and SymPy has taken out of its `value`, as in x/x."""
        guards, self._guards = self._guards[0], [{}]
        return _cancelled(guards, value)

    def note_decimal(self) -> None:
        self.doubts["Decimals are read exactly, so 0.333 is not 1/3."] = None

    def unknown(self, name: str) -> str:
        """What to say of a name that means nothing here."""
        design = self.names.design
        if not isinstance(design, Design) and name == "n" and not design.is_equal:
            return f"Here the counts are n[i,j]. For a claim about one count n, use {EQUAL_COUNTS}."
        known = list(dict.fromkeys([*(each.key for each in self.where.listed), *self.names.listed()]))
        near = get_close_matches(name, known[:1000], n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        return f"There is no name {name!r}.{hint} Define it in {option('where')}, or use {listing(known, 20, 'or')}."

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

    def sized(self, parsed: Parsed) -> Parsed:
        """Abbreviations that use each other twice over can stand for an enormous expression."""
        if fold(parsed.value, lambda _, sizes: 1 + sum(sizes), self._sizes, all_parts) > MAX_WRITTEN_OUT:
            raise InputError(
                f"With its abbreviations written out, the claim has more than {MAX_WRITTEN_OUT:,} parts, "
                "which is the limit. Check it in smaller steps."
            )
        return parsed


def _is_reciprocal(part: Expr) -> bool:
    return bool(part.is_Pow and part.exp.is_negative)


def _cancelled(guards: Iterable[Expr], value: Expr) -> list[Expr]:
    parts = set(nodes(value))
    divisors = {part.base for part in parts if _is_reciprocal(part)}
    gone = (guard for guard in guards if (guard.base not in divisors if guard.is_Pow else guard not in parts))
    return [guard for guard in gone if any(map(_is_reciprocal, nodes(guard)))]
