"""What `verify` answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sympy import Expr, S

from derive.base.errors import listing
from derive.display.layout import Block, Equations, Phrase, Prose, Report, Table
from derive.display.result import Result
from derive.model.design import Design

_MOST_PRINTED_VALUES = 12


@dataclass(frozen=True, repr=False)
class Counterexample(Result):
    """A design on which a claim fails. `claimed` is NaN where the claim has no value there, and a note says why.

    `sizes` are a family's a, b and M. `values` are those of the other symbols: means, components and mean squares.
    """

    design: Design
    sizes: Mapping[Expr, int]
    values: Mapping[Expr, int]
    derived: Expr
    claimed: Expr
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "counts": self.design.counts.tolist(),
            "sizes": {str(size): value for size, value in self.sizes.items()},
            "values": {str(symbol): value for symbol, value in self.values.items()},
            "derived": self.derived,
            "claimed": self.claimed,
        }

    def blocks(self, title: str, sides: tuple[str, str] = ("derived", "claimed")) -> tuple[Block, ...]:
        """With no title, the table of counts is left out."""
        tables = [block for block in self.design._report().blocks if isinstance(block, Table)]
        blocks: list[Block] = [Table(table.header, table.rows, table.stub, title) for table in tables if title]
        shown = {symbol: value for symbol, value in self.values.items() if value}
        if self.sizes or self.values:
            given = [*self.sizes.items(), *list(shown.items())[:_MOST_PRINTED_VALUES]]
            parts = [part for symbol, value in given for part in (", ", symbol, f" = {value}")]
            is_cut = len(shown) > _MOST_PRINTED_VALUES
            rest = ", …" if is_cut else ", and every other symbol is 0." if len(shown) < len(self.values) else "."
            blocks.append(Prose((Phrase("Here ", *parts[1:], rest) if given else "Here every symbol is 0.",)))
        return (*blocks, Equations(tuple(zip(sides, (self.derived, self.claimed), strict=True))))

    def _frame(self) -> Table:
        return self.design._frame()

    def _report(self) -> Report:
        return Report("Counterexample", self.blocks("Counts"), self.notes)


@dataclass(frozen=True, repr=False)
class Verdict(Result):
    """True where every claim held. `proved` is True only where a normal form showed that each one must.

    `points` is the number of exact points at which the claims that held were tested. Otherwise `step` is the first
    wrong claim, from 1; `difference` is that claim less the derived entry; and `holds_for` names the special cases,
    such as "a = b", in which it is right.
    """

    name: object
    proved: bool
    points: int
    step: int | None = None
    counterexample: Counterexample | None = None
    difference: Expr | None = None
    holds_for: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _subject: str = ""
    _steps: tuple[str, ...] = ()
    _reading: tuple[Block, ...] = field(default=(), compare=False)
    _difference_blocks: tuple[Block, ...] = field(default=(), compare=False)

    def __bool__(self) -> bool:
        return self.step is None

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self._subject,
            "true": bool(self),
            "proved": self.proved,
            "points": self.points,
            "step": self.step,
            "counterexample": self.counterexample and self.counterexample.to_dict(),
            "difference": None if self.difference is S.NaN else self.difference,
            "holds_for": list(self.holds_for),
        }

    def _frame(self) -> Table:
        return Table(("step", "verdict"), tuple(enumerate(self._steps, 1)))

    def _title(self) -> str:
        claim = f"the claim for {self._subject} is" if len(self._steps) == 1 else f"every step for {self._subject} is"
        if self.proved:
            return f"Proved: {claim} right."
        if self:
            return f"True as far as tested: {claim} right at {self.points} exact points, but this is not a proof."
        if len(self._steps) == 1:
            return f"False: {claim} wrong."
        return f"False: step {self.step} of {len(self._steps)} for {self._subject} is the first that is wrong."

    def _report(self) -> Report:
        blocks: list[Block] = [*self._reading, *([self._frame()] if len(self._steps) > 1 else [])]
        if self.holds_for:
            blocks.append(Prose((f"It holds for {listing(self.holds_for, last='and for')}, but not in general.",)))
        if self.counterexample:
            blocks += self.counterexample.blocks("The smallest design on which it fails")
        return Report(self._title(), (*blocks, *self._difference_blocks), self.notes)
