"""A wide table, with one column for each repeated measurement, seen as one row a measurement."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain

from derive.base.errors import InputError, UnknownName
from nonortho.files.numerals import Numerals
from nonortho.files.table import Batch, Table


class LongTable(Table):
    def __init__(
        self, wide: Table, columns: Sequence[str], factors: Sequence[str], response: str, subject: str
    ) -> None:
        if len(columns) < 2 or not factors:
            raise InputError("A wide table needs two or more columns of measurements, and a factor that they make.")
        self._wide, self._records, self._options = wide, wide._records, wide._options
        self._numbers = Numerals(wide._options.decimal, wide._records.delimiter)
        self._measured = list(wide._find_all(columns).values())
        self._kept = [at for at in range(len(wide._names)) if at not in self._measured]
        self._levels = list(zip(*(_levels(wide._names[at], factors) for at in self._measured), strict=True))
        try:
            self._numbered = wide._find(subject) in self._measured
        except UnknownName:
            self._numbered = True
        new = [*[subject] * self._numbered, *factors, response]
        self._names = [*(wide._names[at] for at in self._kept), *new]
        for name in new:
            if not isinstance(name, str) or self._names.count(name) > 1:
                raise InputError(f"The long table cannot have a new column called {name!r}. Choose another name.")

    @property
    def _notes(self) -> Sequence[str]:  # type: ignore[override]
        subject = self._names[len(self._kept)]
        numbered = [f"The file has no column {subject!r}, so each row was taken as one subject."] * self._numbered
        return [*self._wide._notes, *numbered, *self._numbers.notes]

    def _batches(self) -> Iterator[Batch]:
        def repeated(column: Sequence) -> list:  # type: ignore[type-arg]
            return [cell for cell in column for _ in self._measured]

        done = 0
        for batch in self._wide._batches():
            cells = [repeated(batch.cells[at]) for at in self._kept]
            if self._numbered:
                cells.append(repeated([str(done + row + 1) for row in range(batch._rows)]))
            cells += [list(levels) * batch._rows for levels in self._levels]
            cells.append(list(chain.from_iterable(zip(*(batch.cells[at] for at in self._measured), strict=True))))
            done += batch._rows
            yield Batch(self, repeated(batch.lines), cells)

    def _column_at(self, row: int, position: int) -> str:
        row, measurement = divmod(row, len(self._measured))
        origin = self._kept[position] if position < len(self._kept) else self._measured[measurement]
        return self._wide._column_at(row, origin)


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
