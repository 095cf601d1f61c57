"""Read a page: find what it defines, and then each side of each of its equations."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

from sympy import Dummy, Expr, Indexed, KroneckerDelta, S, Symbol

from derive.base.errors import InputError
from derive.claims import guards
from derive.claims.abbreviations import Abbreviation, Abbreviations, abbreviation
from derive.claims.arithmetic import Parsed
from derive.claims.comparison import Comparer, Sides
from derive.claims.context import Context
from derive.claims.guards import Guards, Loose
from derive.claims.names import Names
from derive.claims.open_sums import Scope
from derive.claims.page.document import MAX_LINES, Document, LineError, PageRow, is_skipped
from derive.claims.page.statements import Conditions, Statement, statements
from derive.claims.parser import Parser
from derive.claims.reader import read, require_squared
from derive.claims.scanner import JOINER
from derive.claims.spelling import WORD, spelled, two_readings
from derive.claims.statistics import Statistics
from derive.claims.words import divided
from derive.model.design import Design
from derive.model.symbols import Symbols
from derive.symbolic.evaluation import Range
from derive.symbolic.nodes import Occupied
from derive.symbolic.walk import unbound

_MISSING = re.compile(r"(?<![\w'])x(?:_?(?:\[[^\]]*\]|\{[^}]*\}|[0-9₀-₉,ij]+))?(?![^\W\d])|\bbias\(")
_FUNCTIONS = ("E", "Var", "var", "Q", "R", "SS", "MS", "df", "den", "bias", "tr")


@dataclass(frozen=True)
class Side:
    value: Expr
    shown: Expr
    cancelled: tuple[Expr, ...]
    needs: tuple[Expr, ...]
    free: tuple[Range, ...]

    def against(self, entry: "Side") -> Sides:
        """This side as a claim about another."""
        free = {limits[0]: limits for limits in (*entry.free, *self.free)}
        needs = tuple(dict.fromkeys((*entry.needs, *self.needs)))
        return Sides(self.value, entry.value, (*entry.cancelled, *self.cancelled), needs, tuple(free.values()))


@dataclass
class Equation:
    """One that `goes_on` has the last one's left side. One that `defines` its left side does so by its second."""

    statement: Statement
    defines: Abbreviation | None = None
    sides: list[Side] = field(default_factory=list)

    @property
    def goes_on(self) -> bool:
        return self.statement.goes_on


@dataclass
class PageStep:
    """A line of algebra. `number` counts those, and `place` all the lines of the text."""

    number: int
    row: PageRow
    equations: list[Equation]
    conditions: Conditions

    @property
    def origin(self) -> str:
        return f"In line {self.number}: "

    @contextmanager
    def placing(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise LineError(str(error).removeprefix(self.origin), self.row.place, self.number) from None


class Page:
    """A name may be used before the line that defines it, as it is above a `where`."""

    def __init__(self, document: Document, statistics: Statistics, where: Mapping[str, object]) -> None:
        self.statistics, self.names = statistics, Names(statistics.design)
        self.names.add_symbols(Symbols(statistics.sigma2, statistics.ms, statistics.effects))
        self.context = Context(self.names, Abbreviations(where, self.names), read, statistics)
        self.context.is_page, self.comparer = True, Comparer(self.names, statistics)
        self.passed_over, self.steps = list(document.passed_over), list[PageStep]()
        self.used: set[Abbreviation] = set()
        found = [step for row in document.rows if (step := self._split(row))]
        text = " ".join(each.statement.text for step in found for each in step.equations if not step.row.is_in_prose)
        self._is_of_missing = bool(statistics.fill and _MISSING.search(text))
        self._add_names(text)
        for step in sorted(found, key=lambda step: step.row.is_in_prose):
            for equation in step.equations:
                equation.defines = self._new_name(equation.statement)
                if equation.defines:
                    self.context.where.add(equation.defines)
                    self.context.ranges[equation.defines] = step.conditions.ranges
        self._read([step for step in found if not step.row.is_in_prose], [s for s in found if s.row.is_in_prose])

    def _split(self, row: PageRow) -> PageStep | None:
        number = len(self.steps) + 1
        step = PageStep(number, row, [], Conditions({}, []))
        if is_skipped(row):
            self.passed_over.append(row.place)
            return None
        with suppress(*[InputError] * row.is_in_prose), step.placing():
            if number > MAX_LINES:
                raise InputError(f"A page is limited to {MAX_LINES:,} lines. Check it in parts.")
            found, step.conditions = statements(row, step.origin)
            step.equations = [Equation(statement) for statement in found]
        self.steps += [step] * (not row.is_in_prose)
        return step

    def _add_names(self, text: str) -> None:
        """The K's, and for a page about one missing value, x and the totals of its own row and column."""
        if re.search(r"K_?\{?[1-5₁-₅]", text):
            with suppress(InputError):
                self.names.add_entries(self.statistics.table().k)
        if not self._is_of_missing:
            return
        self.statistics.has_uncorrected_sums = len(self.names.design.factors) == 2
        if cell := self._lost_cell(text):
            stems = {"x": range(len(cell))} | {
                n: s.axes for n, s in self.names.stems.items() if s.is_total and n[0].isupper()
            }
            for name, axes in stems.items():
                if not self.context.where.named(name):
                    self.context.where.add(Abbreviation(name, f"{name}_{{{','.join(cell[axis] for axis in axes)}}}"))

    def _lost_cell(self, text: str) -> list[str]:
        design = self.names.design
        if not isinstance(design, Design):
            return list(map(str, design.empty[0])) if len(design.empty) == 1 else []
        if design.counts.size - len(design.codes) == 1:
            return [str(place + 1) for place in design.position(design.empty[0])]
        named = {written for written in _MISSING.findall(text) if written[0] == "x" and written != "x"}
        cells = {read(written, self.context, {}, "").shown for written in named}
        return list(map(str, cells.pop().indices)) if len(cells) == 1 else []

    def _new_name(self, statement: Statement) -> Abbreviation | None:
        if statement.goes_on or len(statement.sides) < 2:
            return None
        left = statement.written(0)
        if not isinstance(left, str | Symbol | Indexed):
            return None
        key = re.sub(rf"[ {JOINER}]*([\[\],()])[ {JOINER}]*", r"\1", str(left)).replace("′", "'")
        try:
            new = abbreviation(key, statement.written(1), self.names)
        except InputError:
            return None
        return None if self._is_known(new) else replace(new, origin=f"In the definition of {key}: ")

    def _is_known(self, new: Abbreviation) -> bool:
        """Names that only abbreviate, such as G or w_ij, are free to define unless the page is about missing values."""
        context, tables = self.context, self.names.tables
        letters = (*tables.indices, *"ijkl", "i'", "j'")
        scope = {letter: Parsed(S.One, S.One) for letter in letters if not context.meanings(letter, {})}
        if new.is_bracketed:
            is_call = new.stem in _FUNCTIONS and new.key[-1] == ")"
            if is_call or any(context.meanings(letter, {}) for letter in new.letters if letter not in scope):
                return True
            return len(new.letters) in context.arities(new.stem) and self._is_firm(new.stem, len(new.letters))
        if context.where.named(new.key) or re.fullmatch(r"Σ[^\W\d_]+_.*|ΣΣ.*", new.key):
            return True
        if new.key in scope:
            return False
        for meaning in context.meanings(new.key, scope):
            if meaning.reference is None:
                name = spelled(new.key)
                is_loose = name in ("G", "M") and not self._is_of_missing and name not in self.names.reserved
                return not is_loose and name not in ("ybar", "Ybar", "sigma2", "sigma4", "sigma")
            if all(each.value != 0 for each in meaning.reference.subscripts):
                return self._is_firm(meaning.reference.stem, len(meaning.reference.subscripts))
        return not context.meanings(new.key, scope) and self._is_product(new.key)

    def _is_firm(self, stem: str, count: int) -> bool:
        listed, table = self.names.stem(stem), self.names.tables.stem(spelled(stem))
        if any(len(each.letters) == count for each in self.context.where.with_stem(stem)):
            return True
        if listed and len(listed.axes) == count:
            return not listed.is_total or (self._is_of_missing and stem[0].isupper())
        if table == "y":
            return count > self.names.tables.replicate or self.names.tables.has_plots
        return self._is_of_missing if stem == "x" else table not in (None, "w", "SS")

    def _is_product(self, word: str) -> bool:
        """As ab and aK1 are. A word with an s in it, such as sa, is much more likely a new name."""
        if "s" in word or not WORD.fullmatch(word):
            return False
        try:
            return bool(divided(word, lambda a, b: self.context.meanings(word[a:b], {}), self.context, {}))
        except InputError:
            return False

    def _read(self, steps: Sequence[PageStep], in_prose: Sequence[PageStep]) -> None:
        runs: Guards | None = None
        for step, following in zip(steps, [*steps[1:], None], strict=False):
            with step.placing():
                for equation in step.equations:
                    is_head = equation is step.equations[-1] and following and following.equations[:1]
                    if (
                        len(equation.statement.sides) < 2
                        and not equation.goes_on
                        and not (is_head and is_head[0].goes_on)
                    ):
                        raise InputError(
                            f"{equation.statement.text[:60]!r} is no equation. Give it an `=`, or put # before it."
                        )
                    if equation.goes_on and runs is None:
                        raise InputError("It opens with `=`, but there is no line before it to go on from.")
                    runs = self._read_sides(equation, step, runs if equation.goes_on and runs else {})
        self.in_prose = [each.defines for step in in_prose for each in step.equations if each.defines in self.used]
        unused = (step for step in in_prose if not any(each.defines in self.used for each in step.equations))
        self.passed_over = sorted({*self.passed_over, *(step.row.place for step in unused)})

    def _read_sides(self, equation: Equation, step: PageStep, runs: Guards) -> Guards:
        """The indices that stand outside any sum are in reach of the whole chain, and `runs` has their ranges."""
        context, statement = self.context, equation.statement
        self._keep_to_lost_cells(statement, step)
        letters = [*context.index_letters({}), *step.conditions.ranges, *(a for a, _ in step.conditions.distinct)]
        scope: dict[str, Parsed] = {letter: Loose(*[context.free_index(letter)] * 2) for letter in letters}
        own = equation.defines.letters if equation.defines and context.takes_indices(equation.defines) else ()
        scope |= {letter: Parsed(*[context.free_index(letter)] * 2) for letter in (*own, *step.conditions.ranges)}
        context.taken_by_bare_sums.clear()
        read_sides = []
        for side in statement.sides:
            context.take_for_granted(runs)
            context.used.clear()
            if isinstance(side, tuple):
                parsed = Parser(statement.text, context, scope, step.origin).part(*side)
            else:
                parsed = read(side, context, scope, step.origin)
            require_squared(parsed.value, step.origin)
            self.used.update(each for each in context.used if each is not equation.defines)
            read_sides.append((parsed, context.taken_for_granted()))
            runs = {guard: None for guard in read_sides[-1][1] if isinstance(guard, guards.Runs)}
        is_checked = len(read_sides) > 2 or not equation.defines
        for parsed, taken in read_sides:
            needs = (*guards.needs(taken), *self._distinct(step, scope))
            context.take_for_granted(runs)
            free = self._ranges([parsed.value, *needs], scope, step, is_checked)
            context.taken_for_granted()
            equation.sides.append(Side(*parsed, tuple(guards.cancelled(taken, parsed.value)), needs, free))
        return runs

    def _keep_to_lost_cells(self, statement: Statement, step: PageStep) -> None:
        """Under x[1,j], the line that gives C_j is for those j alone."""
        design = self.names.design
        if self._is_of_missing and not isinstance(design, Design) and design.M.is_Symbol and not statement.goes_on:
            letter = next(level.name for level in design.empty[0] if isinstance(level, Symbol))
            if (
                spelled(str(statement.written(0))) in (f"R_{letter}", f"C_{letter}")
                and letter not in step.conditions.ranges
            ):
                step.conditions.ranges[letter] = "1", "M"
                self.context.notes[f"In line {step.number}, {letter} runs over the empty cells, from 1 to M."] = None

    def _distinct(self, step: PageStep, scope: Scope) -> list[Expr]:
        pairs = (
            [read(word, self.context, scope, step.origin).value for word in pair] for pair in step.conditions.distinct
        )
        return [Occupied(1 - KroneckerDelta(*pair)) for pair in pairs]

    def _ranges(self, parts: Sequence[Expr], scope: Scope, step: PageStep, is_checked: bool) -> tuple[Range, ...]:
        """Of the indices that these hold. An index comes after those that its range depends on."""
        context, letters = self.context, {index.value: letter for letter, index in scope.items()}
        found: dict[Dummy, Range] = {}

        def add(part: Expr, waiting: tuple[Dummy, ...]) -> None:
            for index in sorted(unbound(part) & letters.keys() - found.keys(), key=letters.__getitem__):
                letter = letters[index]
                if letter in context.taken_by_bare_sums:
                    raise two_readings(f"The index {letter}", "summed", "not", "Give each Σ its index, as in Σ_j.")
                if index in waiting:
                    raise InputError(f"The range of {letter} depends on {letter}. Check its subscripts.")
                if letter in step.conditions.ranges:
                    ends = [read(end, context, scope, step.origin).value for end in step.conditions.ranges[letter]]
                elif waiting or context.stands_in_subscript(index):
                    ends = [S.One, context.last_level(letter, scope)]
                elif is_checked:
                    raise InputError(f"{letter} is no name, and stands in no subscript. Define it, or give it a range.")
                else:
                    continue
                for end in ends:
                    add(end, (*waiting, index))
                found[index] = (index, *ends)

        for part in parts:
            add(part, ())
        return tuple(found.values())
