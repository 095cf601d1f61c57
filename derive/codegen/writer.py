"""Write a program's steps as statements. Each language gives the syntax, and the function around them."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from derive.base.errors import InputError
from derive.codegen.program import TOP, Output, Program, Step
from derive.codegen.signature import Signature, plain_text
from derive.evaluate.arguments import CELL_SS, Argument

MISFIT = "These formulas are for another design."
NOT_WHOLE = "Counts and sizes are whole numbers, from 0 up. A count is at most 10^12."
NO_VALUE = {"means": "Every occupied cell needs a finite mean.", CELL_SS: "Every occupied cell needs a finite cell_ss."}
SUM, PRODUCT, ATOM = range(3)
# Compilers overflow their stacks on a sum of thousands of terms, so a long one is built up a line at a time.
_LINE = 80
_INLINE = 48


class Code(NamedTuple):
    """An expression, and how tightly it binds."""

    text: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class SourceWriter(ABC):
    """The templates are for `str.format`. `point` makes a whole number a float, where a language must be told.

    A language whose arrays do not know their shape `takes_sizes` beside them.
    """

    comment: str
    declare: str
    assign: str
    loop: str
    end: tuple[str, ...]
    power: str
    refuse: str
    require: str
    compare: str
    where: str
    zero: str
    nan: str
    point = ""
    takes_sizes = False
    indent = "    "

    def __init__(self, program: Program, signature: Signature) -> None:
        self.program, self.signature = program, signature
        self._code: dict[int, Code] = {}
        self._names = 0
        steps = {place: program.steps[place] for place in program.needed(program.steps)}
        self._uses = Counter(operand for step in steps.values() for operand in step.operands)
        self._uses.update([*program.requirements, *(output.step for output in program.outputs)])
        self._used_in: dict[int, int] = {}
        for place, step in steps.items():
            # A sum or a table uses its term inside its innermost loop.
            scope = step.operands[-2] if step.op in ("sum", "table") else program.scopes[place]
            self._used_in |= dict.fromkeys(step.operands, step.detail if step.op == "index" else scope)
        self._written: set[int] = set()
        self._shapes: dict[int, list[str]] = {}
        self.has_inverse = any(step.op == "inverse" for step in steps.values())

    @abstractmethod
    def function(self, body: list[str]) -> Iterable[str]:
        """The lines of the whole file after its opening comments."""

    @abstractmethod
    def prelude(self) -> Iterable[str]:
        """Convert the arguments, work out the sizes, and check the shapes."""

    @abstractmethod
    def pattern_check(self) -> Iterable[str]:
        """Refuse counts that do not have a Design's empty cells and fixed entries."""

    @abstractmethod
    def value_checks(self) -> Iterable[str]:
        """Refuse counts that are not whole, and occupied cells that have no mean."""

    @abstractmethod
    def read(self, argument: Argument, indices: Sequence[str | int]) -> str:
        """An argument's value at these indices, which count from 1."""

    @abstractmethod
    def store(self, key: Hashable, index: str | None, value: str) -> str:
        """The statement that returns one value. `index` stands for the symbol in the key."""

    @abstractmethod
    def allocate(self, name: str, shape: Sequence[str]) -> Iterable[str]:
        """Declare a table of zeros."""

    @abstractmethod
    def entry(self, name: str, shape: Sequence[str], indices: Sequence[str | int]) -> str:
        """One of a table's entries, counting from 1."""

    def invert(self, name: str, matrix: str, shape: Sequence[str]) -> Iterable[str]:
        """Declare the generalised inverse of a table."""
        return [self.declare.format(name, f"generalised_inverse({matrix})")]

    def _size_checks(self) -> Iterator[str]:
        """Refuse a size that is given beside the counts, but is not theirs."""
        for size in self.signature.sizes:
            if size in self.program.sizes:
                yield from self._block(TOP, [self.program.sizes[size]])
                yield self.refuse.format(f"({size} == {self._code[self.program.sizes[size]].text})")

    def source(self) -> str:
        signature = self.signature
        body = [*self.prelude(), *(self.refuse.format(f"({c})") for c in signature.conditions())]
        if "counts" in signature.tables and not signature.family:
            body += self.pattern_check()
        body += self.value_checks()
        for place, text in self.program.requirements.items():
            body += self._block(TOP, [place])
            body.append(self.require.format(self._code[place].text, f"{MISFIT} They need that {plain_text(text)}."))
        body += self._size_checks() if self.takes_sizes else ()
        body += self._block(
            TOP, [place for o in self.program.outputs for place in (o.step, o.running) if place is not None]
        )
        for output in self.program.outputs:
            body += self._output(output)
        comments = (f"{self.comment} {line}" for line in ("Generated by nonortho.", "", *signature.comments))
        return "\n".join(line.rstrip() for line in (*comments, "", *self.function(self.indented(body)), ""))

    def indented(self, lines: Iterable[str]) -> list[str]:
        return [self.indent + line for line in lines]

    def repeat(self, index: str, first: str, last: str, body: Iterable[str]) -> list[str]:
        return [self.loop.format(index=index, first=first, last=last), *self.indented(body), *self.end]

    def _name(self, stem: str = "t") -> str:
        self._names += 1
        return f"{stem}{self._names}"

    def _over(self, indices: Sequence[int], value: int, use: Callable[[Code], str]) -> list[str]:
        """Loops over these indices, in the innermost of which a statement makes `use` of a value."""
        if not indices:
            return [use(self._code[value])]
        index, name = indices[0], self._name("i")
        self._code[index] = Code(name)
        first, last = (self._code[limit].text for limit in self.program.steps[index].operands)
        return self.repeat(name, first, last, [*self._block(index, [value]), *self._over(indices[1:], value, use)])

    def _output(self, output: Output) -> list[str]:
        running = [] if output.running is None else [output.running]

        def store(value: Code) -> str:
            return self.store(output.key, self._code[running[0]].text if running else None, value.text)

        return self._over(running, output.step, store)

    def _pending(self, scope: int, wanted: Iterable[int]) -> list[int]:
        """The steps of this scope that the wanted ones need. Loops may share an index, and not their steps."""
        program, depth = self.program, self.program.depth(scope)
        seen, waiting, found = self._written if scope == TOP else set(), list(wanted), []
        while waiting:
            place = waiting.pop()
            if place not in seen and (scope == TOP or program.depth(program.scopes[place]) >= depth):
                seen.add(place)
                waiting += program.steps[place].operands
                found += [place] * (program.scopes[place] == scope != place)
        return sorted(found)

    def _block(self, scope: int, wanted: Iterable[int]) -> Iterator[str]:
        for place in self._pending(scope, wanted):
            step = self.program.steps[place]
            if step.op in ("sum", "table", "inverse"):
                name = self._name()
                yield from self._sum(name, step) if step.op == "sum" else self._table(name, place)
                self._code[place] = Code(name)
                continue
            first, *more = self._parts(step)
            is_local = self._uses[place] <= 1 and self._used_in.get(place, scope) == scope
            is_plain = step.op == "number" or (step.op == "read" and first.binding == ATOM)
            if not more and len(first.text) <= _INLINE and (is_local or is_plain):
                self._code[place] = first
                continue
            name = self._name()
            self._code[place] = Code(name)
            yield self.declare.format(name, first.text)
            yield from (self.assign.format(name, name + part.text) for part in more)

    def _sum(self, name: str, step: Step) -> Iterator[str]:
        index, term = step.operands
        yield self.declare.format(name, self.zero)
        yield from self._over([index], term, lambda code: self.assign.format(name, f"{name} + {code.within(PRODUCT)}"))

    def _table(self, name: str, place: int) -> Iterator[str]:
        op, (*indices, value), _ = self.program.steps[place]
        if op == "inverse":
            self._shapes[place] = self._shapes[value]
            yield from self.invert(name, self._code[value].text, self._shapes[value])
            return
        shape = self._shapes[place] = [self._code[self.program.steps[i].operands[1]].within(ATOM) for i in indices]

        def keep(code: Code) -> str:
            return self.assign.format(self.entry(name, shape, list(map(self._index, indices))), code.text)

        yield from self.allocate(name, shape)
        yield from self._over(indices, value, keep)

    def _parts(self, step: Step) -> list[Code]:
        """A step's expression: the first line of it, and what each further line adds or multiplies."""
        operands = [self._code[operand] for operand in step.operands]
        match step.op:
            case "number":
                return [self._number(step.detail)]
            case "read":
                return [self._read(step.detail[0], [index + 1 for index in step.detail[1]])]
            case "cell":
                return [self._read(step.detail, [self._index(index) for index in step.operands])]
            case "reciprocal":
                return [Code(f"1{self.point} / {operands[0].within(ATOM)}", PRODUCT)]
            case "power":
                exponent = self._number(step.detail).within(ATOM)
                return [Code(self.power.format(operands[0].within(ATOM), exponent), PRODUCT)]
            case "element":
                table, *indices = step.operands
                return [Code(self.entry(operands[0].text, self._shapes[table], list(map(self._index, indices))))]
            case "compare":
                return [Code(self.compare.format(operands[0].text, step.detail, operands[1].text))]
            case "where":
                return [Code(self.where.format(count=operands[0].text, value=operands[1].text))]
            case "product":
                return _lines(operands[0].within(PRODUCT), map(self._times, operands[1:]), PRODUCT)
        terms = [self._term(weight, term) for weight, term in _gathered(step.detail, operands)]
        first, *more = sorted(terms, key=lambda term: term.startswith(" - "))
        return _lines(first[3:] if first.startswith(" + ") else f"-{first[3:]}", more, SUM)

    def _index(self, place: int) -> str | int:
        step = self.program.steps[place]
        return int(step.detail) if step.op == "number" else self._code[place].text

    def _times(self, factor: Code) -> str:
        text = factor.within(PRODUCT)
        return text.removeprefix(f"1{self.point}") if text.startswith(f"1{self.point} / ") else f" * {text}"

    def _term(self, weight: Fraction, term: Code) -> str:
        size = term.within(PRODUCT) if abs(weight) == 1 else self._number(abs(weight)).text + self._times(term)
        return f" {'-' if weight < 0 else '+'} {size}"

    def _read(self, argument: Argument, indices: Sequence[str | int]) -> Code:
        value, centre = self.read(argument, indices), self.program.centre
        if argument.name != "means" or centre is None:
            return Code(value)
        return Code(f"{value} - {self.read(argument, [index + 1 for index in centre])}", SUM)

    def _number(self, value: Fraction | None) -> Code:
        if value is None:
            return Code(self.nan)
        if abs(value) > 1e300 or 0 < abs(value) < 1e-300:
            raise InputError("These formulas hold a number beyond the range of floats. Use `.at`, which is exact.")
        if max(abs(value.numerator), value.denominator) > 10**12:
            return Code(repr(float(value)), ATOM if value > 0 else SUM)
        text = f"{value.numerator}{self.point}" + (f"/{value.denominator}" if value.denominator > 1 else "")
        return Code(text, SUM if value < 0 else ATOM if value.denominator == 1 else PRODUCT)


def _gathered(weights: Sequence[Fraction], terms: Sequence[Code]) -> Iterator[tuple[Fraction, Code]]:
    """Terms of one weight in one bracket, as far as that fits on a line."""
    by_weight: dict[Fraction, list[Code]] = {}
    for weight, term in zip(weights, terms, strict=True):
        by_weight.setdefault(weight, []).append(term)
    for weight, alike in by_weight.items():
        if abs(weight) == 1 or len(alike) == 1:
            yield from ((weight, term) for term in alike)
        else:
            first, *more = (f" + {term.within(PRODUCT)}" for term in alike)
            yield from ((weight, Code(line.text.removeprefix(" + "), SUM)) for line in _lines(first, more, SUM))


def _lines(first: str, more: Iterable[str], binding: int) -> list[Code]:
    lines = [first]
    for part in more:
        if len(lines[-1]) + len(part) > _LINE:
            lines.append("")
        lines[-1] += part
    return [Code(line, binding) for line in lines]
