"""What `verify` answers for a page."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from sympy import Expr

from derive.base.errors import listing
from derive.claims.verdict import Counterexample, Verdict
from derive.display.layout import Block, Entry, Equations, Phrase, Prose, Report, Table

Status = Literal["defined", "proved", "tested", "carried", "wrong"]

_MARKS = {"defined": "·", "proved": "✓", "tested": "≈", "carried": "→", "wrong": "✗"}
_KEY: dict[Status, str] = {
    "defined": "is a definition",
    "proved": "is proved",
    "tested": "holds at exact points, but is not proved",
    "carried": "only carries an earlier slip on",
    "wrong": "is a new slip",
}


@dataclass(frozen=True)
class Line:
    """The verdict on one line. `number` counts the lines of algebra, and `place` all those of the text.

    For a wrong one, `components` are those whose coefficients differ, with "fixed" for the rest, and `correct` is the
    right side as it should be. One that is `carried` is wrong only by the slip of the line `source`.
    """

    number: int
    place: int
    text: str
    status: Status
    points: int = 0
    source: int | None = None
    counterexample: Counterexample | None = None
    components: tuple[str, ...] = ()
    correct: Expr | None = None
    holds_for: tuple[str, ...] = ()
    # What the report says of it, in sentences.
    message: str = ""
    _reading: tuple[tuple[Entry, Entry], ...] = field(default=(), compare=False, repr=False)
    _blocks: tuple[Block, ...] = field(default=(), compare=False, repr=False)

    def __bool__(self) -> bool:
        return self.status not in ("wrong", "carried")

    def to_dict(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in ("number", "place", "text", "status", "source", "correct")}
        example = self.counterexample and self.counterexample.to_dict()
        return plain | {"counterexample": example, "components": [*self.components], "holds_for": [*self.holds_for]}


@dataclass(frozen=True, repr=False)
class PageVerdict(Verdict):
    """`lines` has the verdict on each line. The other attributes are those of the first wrong one, which is `step`."""

    lines: tuple[Line, ...] = ()
    components: tuple[str, ...] = ()
    correct: Expr | None = None

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"lines": [line.to_dict() for line in self.lines]}

    def _frame(self) -> Table:
        return Table(("line", "verdict", "text"), tuple((line.number, line.status, line.text) for line in self.lines))

    def _numbers(self, status: Status) -> list[int]:
        return [line.number for line in self.lines if line.status == status]

    def _title(self) -> str:
        if self.proved:
            return "Proved: every line is right."
        if self:
            tested = self._numbers("tested")
            lines = f"lines {listing(tested)} are" if tested[1:] else f"line {tested[0]} is"
            return f"True as far as tested: {lines} right at {self.points} exact points, but this is not a proof."
        return f"False: line {self.step} of {len(self.lines)} is the first that is wrong."

    def _marked(self) -> Iterator[tuple[Entry, Entry]]:
        width = len(str(len(self.lines)))
        for line in self.lines:
            for place, (left, right) in enumerate(line._reading):
                mark = f"{_MARKS[line.status]} {line.number:>{width}}. "
                yield Phrase(" " * len(mark) if place else mark, left), right

    def _report(self) -> Report:
        blocks: list[Block] = [Equations(tuple(self._marked()), "Read as"), *self._reading]
        for line in self.lines:
            blocks += line._blocks or [Prose((f"Line {line.number} {line.message}",))] * bool(line.message)
        key = listing((f"{_MARKS[status]} {words}" for status, words in _KEY.items() if self._numbers(status)), 5)
        return Report(self._title(), tuple(blocks), (f"A line marked {key}.", *self.notes))
