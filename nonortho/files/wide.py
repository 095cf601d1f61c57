"""A wide table, with one column for each repeated measurement, seen as one row a measurement."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TypeVar

from derive.base.errors import InputError, UnknownName
from nonortho.files.data_table import Batch, DataTable
from nonortho.files.numerals import Numerals

T = TypeVar("T")


class LongTable(DataTable):
    def __init__(
        self, wide: DataTable, columns: Sequence[str], factors: Sequence[str], response: str, subject: str
    ) -> None:
        if len(columns) < 2 or not factors:
            raise InputError("A wide table needs two or more columns of measurements, and a factor that they make.")
        self._wide, self.records, self.options = wide, wide.records, wide.options
        self.numbers = Numerals(wide.options.decimal, wide.records.delimiter)
        self.quoted = wide.quoted
        self._measured = list(wide.find_all(columns).values())
        self._kept = [at for at in range(len(wide.names)) if at not in self._measured]
        self._levels = list(zip(*(_levels(wide.names[at], factors) for at in self._measured), strict=True))
        try:
            self._numbered = wide.find(subject) in self._measured
        except UnknownName:
            self._numbered = True
        new = [*[subject] * self._numbered, *factors, response]
        self.names = [*(wide.names[at] for at in self._kept), *new]
        for name in new:
            if not isinstance(name, str) or self.names.count(name) > 1:
                raise InputError(f"The long table cannot have a new column called {name!r}. Choose another name.")

    @property
    def notes(self) -> tuple[str, ...]:
        subject = self.names[len(self._kept)]
        numbered = [f"The file has no column {subject!r}, so each row was taken as one subject."] * self._numbered
        return (*self._wide.notes, *numbered, *self.numbers.notes)

    def batches(self) -> Iterator[Batch]:
        def repeated(column: Sequence[T]) -> list[T]:
            return [cell for cell in column for _ in self._measured]

        done = 0
        for batch in self._wide.batches():
            cells = [repeated(batch.cells[at]) for at in self._kept]
            if self._numbered:
                cells.append(repeated([str(done + row + 1) for row in range(batch.row_count)]))
            cells += [list(levels) * batch.row_count for levels in self._levels]
            cells.append(list(chain.from_iterable(zip(*(batch.cells[at] for at in self._measured), strict=True))))
            done += batch.row_count
            yield Batch(self, repeated(batch.lines), cells)

    def column_at(self, row: int, position: int) -> str:
        row, measurement = divmod(row, len(self._measured))
        origin = self._kept[position] if position < len(self._kept) else self._measured[measurement]
        return self._wide.column_at(row, origin)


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
