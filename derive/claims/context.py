"""What a name means where it stands in a claim, and what reading the claim has met so far.

An index in reach comes first, then the user's abbreviations, then the symbol table. A name that two of one rank fit is
refused. An abbreviation that the claim does not name has no effect on it.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from typing import NamedTuple

from sympy import Dummy, Expr, IndexedBase, Integer, KroneckerDelta, S, Symbol

from derive.base.errors import InputError, listing
from derive.base.remedies import EQUAL_COUNTS, option
from derive.claims.abbreviations import Abbreviation, Abbreviations
from derive.claims.arithmetic import Parsed
from derive.claims.guards import Guards, Loose
from derive.claims.lost import missing_value
from derive.claims.names import Names
from derive.claims.open_sums import OpenSums, Scope
from derive.claims.spelling import spelled, squashed, subscript_words, transliterated, two_readings
from derive.claims.statistics import Statistics
from derive.display.mathematics import DOT, text
from derive.model.design import Design

_LONGEST_NAME = 300
_USUAL_INDICES = frozenset("ijkl")


class Reference(NamedTuple):
    """A name with subscripts."""

    stem: str
    subscripts: tuple[Parsed, ...]


class Meaning(NamedTuple):
    """One way to read a name. `read` works it out, and `shown` describes it in a message."""

    shown: str
    read: Callable[[], Parsed]
    reference: Reference | None = None


class Context(OpenSums):
    """`read` reads an abbreviation's text or SymPy expression, in a context and a scope, and names its origin."""

    def __init__(
        self,
        names: Names,
        where: Abbreviations,
        read: Callable[[object, "Context", Scope, str], Parsed],
        statistics: Statistics | None = None,
    ) -> None:
        super().__init__(names)
        self.where, self._read, self.statistics = where, read, statistics
        # The ranges that a page gives the indices of a definition, as text. They are a matrix's rows and columns.
        self.ranges: dict[Abbreviation, Mapping[str, tuple[str, str]]] = {}
        # The letters that a Σ with no subscript has taken, and those that are in reach of the whole line and were used.
        self.taken_by_bare_sums: set[str] = set()
        self.notes: dict[str, None] = {}
        # Readings that are usually what was meant, and so are told only where a claim is false.
        self.doubts: dict[str, None] = {}
        # The two sides of each abbreviation that was used, as it was read.
        self._lines: dict[Abbreviation, tuple[Expr, Expr]] = {}
        self.used: set[Abbreviation] = set()
        self._expanding: list[str] = []
        self._expanded: dict[tuple[object, ...], tuple[Parsed, Guards]] = {}

    def meanings(self, name: str, scope: Scope) -> list[Meaning]:
        """The ways to read a name, together with any subscripts that are joined to it."""
        if len(name) > _LONGEST_NAME:
            return []
        if index := scope.get(name) or scope.get(squashed(name)):
            return [Meaning(name, lambda: index)]
        joined, known = self._joined(name, scope), self.names.meanings(name)
        defined = self.where.named(name)
        users = [each for each in joined if self._definitions_of(each.reference)]
        if defined and not (users and self.takes_indices(defined[0])):
            return [self.defined(each, scope) for each in defined]
        listed = [Meaning(text(each.shown), partial(self._listed, name, each)) for each in known]
        if known and users and spelled(name) not in self.names.reserved:
            printed = [each._replace(shown=f"the {each.shown} of these formulas") for each in listed]
            return [*printed, *users] if self.names.is_exact(name) else users
        statistic = None if known or users or not self.statistics else self.statistics.meaning(name)
        if statistic:
            return [Meaning(text(statistic.shown), lambda: statistic)]
        if spelled(name) in ("ybar", "Ybar") and not known:
            every = (Parsed(DOT, DOT),) * (self.names.tables.replicate + 1)
            return [Meaning("ȳ", partial(self.subscripted, Reference(name, every)))]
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
        own = {} if abbreviation.origin else {letter: Loose(*index) for letter, index in scope.items()}
        scope = {**own, **self.names.free_indices}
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
        users = [len(each.letters) for each in self.where.with_stem(stem) if self.takes_indices(each)]
        own = self.names.tables.arities(self.names.tables.stem(spelled(stem)))
        others = {"delta": [2], "x": [self.names.tables.replicate] * bool(self.statistics and self.statistics.fill)}
        return list(
            dict.fromkeys([*([len(listed.axes)] if listed else []), *users, *own, *others.get(spelled(stem), [])])
        )

    def read(self, meaning: object, scope: Scope) -> Parsed:
        return self._read(meaning, self, scope, "")

    def is_users(self, reference: Reference) -> bool:
        return bool(self._definitions_of(reference))

    def _definitions_of(self, reference: Reference | None) -> list[Abbreviation]:
        if reference is None:
            return []
        alike = (
            each for each in self.where.with_stem(reference.stem) if len(each.letters) == len(reference.subscripts)
        )
        return list(filter(self.takes_indices, alike))

    def takes_indices(self, abbreviation: Abbreviation) -> bool:
        """q_i does where its meaning holds i. A constant such as n_h is one name, and says nothing of n_1."""
        known = self.where.is_indexed
        if abbreviation not in known:
            # While its meaning is being read, n_h must not be taken for the design's own n_i.
            own = self.names.stem(abbreviation.stem)
            is_own = own and not own.is_total and len(own.axes) == len(abbreviation.letters)
            known[abbreviation] = abbreviation.is_bracketed or (bool(abbreviation.letters) and not is_own)
            is_usual = _USUAL_INDICES.issuperset(abbreviation.letters) and not self.names.stem(abbreviation.stem)
            if abbreviation.letters and not abbreviation.is_bracketed and not is_usual:
                left, general = self._general(abbreviation)
                known[abbreviation] = (
                    general is None or general.value.has(*left.indices) or general.shown.has(*left.indices)
                )
        return known[abbreviation]

    def _general(self, abbreviation: Abbreviation) -> tuple[Expr, Parsed | None]:
        """q[i] and its meaning at a general i, read apart from the claim. A fault is told where it is used."""
        indices = {letter: Dummy(letter) for letter in abbreviation.letters}
        scope = {**self.names.free_indices, **{letter: Parsed(index, index) for letter, index in indices.items()}}
        apart = Context(self.names, self.where, self._read, self.statistics)
        apart.is_page = self.is_page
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
        table = None if users else self.names.tables.stem(spelled(name))
        has_dot = any(each.value == DOT for each in subscripts)
        if table and len(subscripts) in self.names.tables.arities(table) and (has_dot or not stem):
            return self._of_table(table, subscripts)
        if has_dot:
            return self._total(reference, users[0].letters if users else [])
        if users:
            firm = (Parsed(*each) for each in subscripts)
            scope = {**self.names.free_indices, **dict(zip(users[0].letters, firm, strict=True))}
            return self._expand(users[0], IndexedBase(users[0].stem)[tuple(s.shown for s in subscripts)], scope)
        if stem is None and spelled(name) == "delta" and len(subscripts) == 2:
            return Parsed(*(KroneckerDelta(*side) for side in zip(*subscripts, strict=True)))
        if stem is None and name == "x" and self.statistics and len(subscripts) == self.names.tables.replicate:
            value, taken = missing_value(self.statistics, subscripts)
            self._guards[-1] |= dict.fromkeys(taken)
            return value
        if stem is None:
            count = self.arities(name)[0]
            raise InputError(f"{name} takes {count} subscript{'s' * (count > 1)}, but here it has {len(subscripts)}.")
        values = [each.value for each in subscripts]
        self._note_subscripts(stem.axes, values, self.names.tables.value(table, values)[1] if table else None)
        return self.names.subscripted(stem, subscripts)

    def _of_table(self, table: str, subscripts: Sequence[Parsed]) -> Parsed:
        values, shown = zip(*subscripts, strict=True)
        self.names.require_levels(values)
        value, need = self.names.tables.value(table, values)
        self._note_subscripts(self.names.tables.axes(table), values, need)
        return Parsed(value, IndexedBase(table)[shown])

    def _total(self, reference: Reference, letters: Sequence[str]) -> Parsed:
        """A dot in any other name is a sum over that subscript too."""
        name, given = reference
        places = [place for place, each in enumerate(given) if each.value == DOT]
        keys = {place: f"{letters[place] if letters else 'k'}#{place}" for place in places}
        with self.summing(keys.values()) as indices:
            subscripts = [indices[keys[place]] if place in keys else each for place, each in enumerate(given)]
            term = self.subscripted(Reference(name, tuple(subscripts)))
            scope = {**dict(zip(letters, subscripts, strict=False)), **indices}
            lasts = (self.last_level(letters[place] if letters else keys[place], scope) for place in places)
            ranges = [
                (at, Parsed(S.One, S.One), Parsed(last, last)) for at, last in zip(indices.values(), lasts, strict=True)
            ]
            return Parsed(self.summed(term, ranges, True).value, IndexedBase(name)[tuple(each.shown for each in given)])

    def index_letters(self, scope: Scope) -> list[str]:
        """Those that may be indices here with no sum to name them."""
        letters = [*self.names.tables.indices, *"ijklmh", "i'", "j'", "k'"]
        free = (each for each in dict.fromkeys(letters) if not self.meanings(each, {}))
        return [each for each in free if each not in scope or isinstance(scope[each], Loose)]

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
            meaning = self.sized(
                self._read(abbreviation.meaning, self, scope, abbreviation.origin or f"In the abbreviation {name}: ")
            )
            self._expanded[use] = meaning, self._guards.pop()
            self._expanding.pop()
        meaning, taken = self._expanded[use]
        self._guards[-1] |= taken
        self._lines.setdefault(abbreviation, (shown, meaning.shown))
        self.used.add(abbreviation)
        return Parsed(meaning.value, shown)

    def definitions_read(self, wanted: Collection[Abbreviation] | None = None) -> list[tuple[Expr, Expr]]:
        """The abbreviations that were used. One with indices is given at general ones."""
        lines = []
        for abbreviation, line in self._lines.items():
            if wanted is not None and abbreviation not in wanted:
                continue
            left, general = self._general(abbreviation) if line[0].is_Indexed else (None, None)
            lines.append(line if general is None else (left, general.shown))
        return lines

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
