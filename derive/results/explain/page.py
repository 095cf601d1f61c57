"""A derivation as a page: its steps, the names that they need, and its text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sympy import Basic, Expr, Function, Symbol

from derive.display.abbreviate import abbreviate
from derive.display.layout import Entry, Equations, InNotation, Phrase, Remark, Report, Table
from derive.display.mathematics import text
from derive.display.result import Result
from derive.display.standing import with_names
from derive.model.dots import in_dots
from derive.model.entries import Entries
from derive.model.family import Family
from derive.symbolic.identity import tree_size
from derive.symbolic.nodes import LevelMatrix, MatrixTrace

E, Var, Cov = Function("E"), Function("Var"), Function("Cov")
# A right side with more nodes than this has its sums named.
_LONG = 220


@dataclass(frozen=True)
class WorkingLine:
    """`left = right`, or with no `left` the next link of a chain. What `shows_sums` is never abbreviated."""

    left: Expr | None
    right: Expr
    reason: str
    shows_sums: bool = False


class Explanation(Result):
    """A derivation, line by line. `lines` is the page as text, which `verify` takes."""

    def __init__(
        self,
        title: str,
        steps: Sequence[WorkingLine],
        source: Entries,
        notes: Sequence[str] = (),
        is_brief: bool = False,
    ) -> None:
        """The names that `source` is printed with keep their meaning here. If it `is_brief`, all sums are named."""
        self.title, self.design, self.notes = title, source.design, (*source.notes, *notes)
        self._steps = list(_with_definitions(steps, source, 0 if is_brief else _LONG))

    @cached_property
    def _written(self) -> Report:
        report = Report(self.title, (Equations(tuple((step.left, step.right) for step in self._steps)),), self.notes)
        return in_dots(report, self.design) if isinstance(self.design, Family) else report

    def _sides(self) -> Iterator[tuple[Entry, Entry, str]]:
        (block,) = self._written.blocks
        assert isinstance(block, Equations)
        return ((left, right, step.reason) for (left, right), step in zip(block.lines, self._steps, strict=True))

    @property
    def lines(self) -> list[str]:
        return [f"{_text(left)} = {_text(right)}  # {reason}".lstrip() for left, right, reason in self._sides()]

    def _layout(self) -> Report:
        lines = tuple((left, Phrase(right, Remark(reason))) for left, right, reason in self._sides())
        return replace(self._written, blocks=(Equations(lines, is_chained=True),))

    def _frame(self) -> Table:
        return Table(("left", "right", "reason"), tuple((_text(a), _text(b), why) for a, b, why in self._sides()), 0)

    def to_dict(self) -> dict[str, object]:
        return {"title": self.title, "lines": self.lines}


def _text(entry: Entry) -> str:
    return "" if entry is None else text(entry.shown if isinstance(entry, InNotation) else entry, rounds=False)


def _with_definitions(steps: Sequence[WorkingLine], source: Entries, longest: int) -> Iterator[WorkingLine]:
    """Long right sides and matrices get names, each defined before the chain that first uses it."""
    standing = source.standing_names
    plain = with_names([step.right for step in steps], {n: part for n, part in standing.items() if n.name in "Ns"})
    long = {
        place: step.right
        for place, step in enumerate(steps)
        if step.right.has(MatrixTrace) or (not step.shows_sums and tree_size(plain[step.right]) > longest)
    }
    taken = [str(step.left) for step in steps if isinstance(step.left, Symbol)]
    known = (source.whole or source).shared_definitions
    named = abbreviate(long, taken=taken, known=known, named=standing)
    waiting = {name: part for name, part in named.definitions.items() if name not in standing or name.name not in "Ns"}

    def definitions(expression: Basic) -> Iterator[WorkingLine]:
        for name in [name for name in waiting if expression.has(name)]:
            if (part := waiting.pop(name, None)) is not None:
                yield from definitions(part)
                yield WorkingLine(
                    name, part, "a matrix, by its entries" if isinstance(part, LevelMatrix) else "for short"
                )

    chains: list[list[WorkingLine]] = []
    for place, step in enumerate(steps):
        shown = replace(step, right=named.shown.get(place, plain[step.right]))
        if step.left is not None:
            chains.append([shown])
        elif shown.right != chains[-1][-1].right:
            chains[-1].append(shown)
    for chain in chains:
        for step in chain:
            yield from definitions(step.right)
        yield from chain
