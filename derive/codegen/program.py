"""Formulas as one straight-line program, in which each shared part is worked out once.

A step names its operands by their places in the program, so nothing that a user wrote can become an identifier.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from derive.evaluate.arguments import Argument
from derive.evaluate.counts import Position

TOP = -1


class Step(NamedTuple):
    """One operation.

    | op | operands | detail |
    | --- | --- | --- |
    | number | | a Fraction, or None for NaN |
    | read | | an Argument and a position in it, from 0 |
    | cell | indices, from 1 | an Argument |
    | linear | terms | their weights |
    | product | factors | |
    | reciprocal | a value | |
    | power | a base | a positive exponent |
    | compare | two values, for 1 where the relation holds and otherwise 0 | the relation, such as >= |
    | where | a count, and a value that is taken as 0 where the count is, even if it is NaN | |
    | index | its first and last value | the index of the loop around it, or TOP |
    | sum | an index, and the term to add for each of its values | |
    | table | indices, each inside the one before, and the entry to keep for each of their values | |
    | inverse | a table that is a reduced matrix C, rows and then columns, for the table of C⁻ | |
    | element | a table or an inverse, and indices with the same limits as its own | |

    C's rows add up to zero, and nothing off its diagonal is positive. So each pivot of its elimination is minus the sum
    of the rest of its row. That involves no cancellation, and is exactly 0 for the last level of a connected set.
    """

    op: str
    operands: tuple[int, ...] = ()
    detail: Any = None


class Output(NamedTuple):
    """An entry's key and its step. A key such as (1, j) has a value for each value of the step `running`."""

    key: Any
    step: int
    running: int | None = None


@dataclass(frozen=True)
class Program:
    """`scopes[s]` is the innermost index that step s depends on, or TOP.

    `requirements` are the steps that are 1 for arguments that fit, each with what it demands. No later step may be run
    unless they are, for it might read outside a table. A program that is `from_counts` checks a table of counts, and
    has a step for each of the `sizes` that it finds there.

    Where there is a `centre`, that cell's mean is first taken from all the means: the results do not depend on it, and
    means such as 1e9 plus noise keep their digits.
    """

    steps: tuple[Step, ...]
    scopes: tuple[int, ...]
    outputs: tuple[Output, ...]
    requirements: Mapping[int, str]
    from_counts: bool
    sizes: Mapping[str, int]
    centre: Position | None

    @property
    def results(self) -> list[int]:
        """The steps whose values a caller takes."""
        running = (output.running for output in self.outputs if output.running is not None)
        return [*(output.step for output in self.outputs), *running, *self.sizes.values()]

    def needed(self, steps: Sequence[Step]) -> list[int]:
        """The places that the results and requirements depend on, in order. `steps` are these, or a rewriting."""
        wanted = {*self.results, *self.requirements}
        for place in reversed(range(len(steps))):
            if place in wanted:
                wanted.update(steps[place].operands)
        return sorted(wanted)

    @cached_property
    def arguments(self) -> tuple[Argument, ...]:
        """Those that the steps read."""
        steps = (self.steps[place] for place in self.needed(self.steps))
        return tuple(
            dict.fromkeys(s.detail[0] if s.op == "read" else s.detail for s in steps if s.op in ("read", "cell"))
        )

    def depth(self, scope: int) -> int:
        """How many loops are open in this scope."""
        return depth_of(self.steps, scope)


def depth_of(steps: Sequence[Step], scope: int) -> int:
    return 0 if scope == TOP else 1 + depth_of(steps, steps[scope].detail)
