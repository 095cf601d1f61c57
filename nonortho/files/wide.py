"""A wide table, with one column for each repeated measurement, seen as one row a measurement."""

import re
from collections.abc import Sequence
from itertools import chain
from typing import TypeVar

from derive.base.errors import InputError, UnknownName
from derive.frames.frame import Frame

T = TypeVar("T")


class Stacking:
    """How the wide table's columns become the long one's, which are called `names`."""

    def __init__(
        self, wide: Frame, columns: Sequence[str], factors: Sequence[str], response: str, subject: str
    ) -> None:
        if len(columns) < 2 or not factors:
            raise InputError("A wide table needs two or more columns of measurements, and a factor that they make.")
        self._measured = list(wide.find_all(columns).values())
        self._kept = [at for at in range(len(wide.names)) if at not in self._measured]
        self._levels = list(zip(*(_levels(wide.names[at], factors) for at in self._measured), strict=True))
        try:
            self._numbered = wide.find(subject) in self._measured
        except UnknownName:
            self._numbered = True
        new = [*[subject] * self._numbered, *factors, response]
        self.names = [*(wide.names[at] for at in self._kept), *new]
        self.notes = [f"The file has no column {subject!r}, so each row was taken as one subject."] * self._numbered
        for name in new:
            if not isinstance(name, str) or self.names.count(name) > 1:
                raise InputError(f"The long table cannot have a new column called {name!r}. Choose another name.")

    def repeated(self, column: Sequence[T]) -> list[T]:
        return [cell for cell in column for _ in self._measured]

    def stacked(self, wide: Sequence[list[str]], done: int) -> list[list[str]]:
        """The long columns of some rows, which come after `done` others."""
        rows = len(wide[self._measured[0]])
        cells = [self.repeated(wide[at]) for at in self._kept]
        if self._numbered:
            cells.append(self.repeated([str(done + row + 1) for row in range(rows)]))
        cells += [list(levels) * rows for levels in self._levels]
        return [*cells, list(chain.from_iterable(zip(*(wide[at] for at in self._measured), strict=True)))]

    def origin(self, row: int, position: int) -> tuple[int, int]:
        """The row and column of the wide table that a cell came from."""
        row, measurement = divmod(row, len(self._measured))
        return row, self._kept[position] if position < len(self._kept) else self._measured[measurement]


def _levels(name: str, factors: Sequence[str]) -> list[str]:
    """The level of each factor that a column's name holds."""
    if len(factors) == 1:
        return [name]
    for separator in ("_", r"[_:\s]+", r"[_:.\s-]+", r"(?<=\D)(?=\d)"):
        parts = re.split(separator, name)
        if len(parts) == len(factors) and all(parts):
            return parts
    raise InputError(
        f"The column {name!r} does not hold a level for each of the {len(factors)} factors. "
        f"Name it as in {'_'.join(f'{factor}1' for factor in factors)}."
    )
