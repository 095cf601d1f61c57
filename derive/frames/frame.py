"""What the analyses ask of any table of data."""

from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

from derive.base.errors import InputError, listing, unknown
from derive.frames.labels import Labels

Column = NDArray[Any] | Sequence[Any]

MISSING_MARKS = frozenset({"", ".", "na", "n/a", "#n/a", "#na", "<na>", "nan", "null"})


class Frame:
    """Named columns of equal length. Columns are asked for by position, since names may repeat."""

    _names: Sequence[str]
    _rows: int
    _notes: Sequence[str] = ()

    def _column(self, position: int) -> Column:
        raise NotImplementedError

    def _labels(self, position: int) -> Labels:
        try:
            return Labels.of(self._column(position))
        except TypeError:
            raise not_labels(self._names[position]) from None

    def _numerals(self, position: int) -> Column:
        """The column for use as numbers: any text in it is written as Python writes numbers."""
        return self._column(position)

    def _interpret(self, name: str, labels: list[Any]) -> tuple[list[Any], list[str]]:
        """What the distinct labels of a whole column stand for, with notes. None is a missing label."""
        return labels, []

    def _batches(self) -> Iterator["Frame"]:
        """The rows, in one or more parts that each fit in memory."""
        yield self

    def _place(self, row: int, position: int) -> str:
        return f"Row {row + 1:,} of column {self._names[position]!r} (counting from 1)"

    def _remedy(self, row: int, text: str) -> str:
        """What to do about an entry that is not a number."""
        return "Correct it, or make it blank to leave the row out."

    def _find(self, name: str) -> int:
        """The position of the column of this name, in another letter case if only one matches."""
        for spelling in (str, lambda text: str(text).strip().casefold()):
            found = [position for position, own in enumerate(self._names) if spelling(own) == spelling(name)]
            if len(found) == 1:
                return found[0]
            if found:
                raise self._repeated(name, found)
        raise unknown("column", name, self._names)

    def _repeated(self, name: str, positions: list[int]) -> InputError:
        places = listing(f"{position + 1} ({self._names[position]!r})" for position in positions)
        return InputError(f"The name {name!r} fits columns {places}. Give each column a name of its own.")

    def _find_all(self, names: Sequence[str]) -> dict[str, int]:
        positions: dict[int, str] = {}
        for name in names:
            position = self._find(name)
            if position in positions:
                raise InputError(
                    f"{positions[position]!r} and {name!r} both name the column {self._names[position]!r}. "
                    "Use each column once, with one spelling."
                )
            positions[position] = name
        return {name: position for position, name in positions.items()}


def not_labels(name: str) -> InputError:
    return InputError(f"Column {name!r} holds lists or other nested values. A factor needs one label in each row.")
