"""What the analyses ask of any table of data."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError, listing, unknown
from derive.frames.labels import Column, Label, Labels

MISSING_MARKS = frozenset({"", ".", "na", "n/a", "#n/a", "#na", "<na>", "nan", "null"})


class Frame:
    """Named columns of equal length. Columns are asked for by position, since names may repeat."""

    names: Sequence[str]
    row_count: int

    @property
    def notes(self) -> Sequence[str]:
        """What was assumed or left out in reading the data."""
        return ()

    def column(self, position: int) -> Column:
        raise NotImplementedError

    def labels(self, position: int) -> Labels:
        try:
            return Labels.of(self.column(position))
        except TypeError:
            raise not_labels(self.names[position]) from None

    def numerals(self, position: int) -> Column:
        """The column for use as numbers: any text in it is written as Python writes numbers."""
        return self.column(position)

    def block(self, positions: Sequence[int]) -> NDArray[np.number] | None:
        """These columns side by side, where all are held as numbers, and a library can give thousands at once."""
        return None

    def interpret(self, name: str, labels: list[Label]) -> tuple[list[Label], list[str]]:
        """What the distinct labels of a whole column stand for, with notes. None is a missing label."""
        return labels, []

    def batches(self) -> Iterator["Frame"]:
        """The rows, in one or more parts that each fit in memory."""
        yield self

    def place(self, row: int, position: int) -> str:
        return f"Row {row + 1:,} of column {self.names[position]!r} (counting from 1)"

    def remedy(self, row: int, text: str) -> str:
        """What to do about an entry that is not a number."""
        return "Correct it, or make it blank to leave the row out."

    def find(self, name: str) -> int:
        """The position of the column of this name, in another letter case if only one matches."""
        for spelling in (str, lambda text: str(text).strip().casefold()):
            found = [position for position, label in enumerate(self.names) if spelling(label) == spelling(name)]
            if len(found) == 1:
                return found[0]
            if found:
                raise self.repeated_name(name, found)
        raise unknown("column", name, self.names)

    def repeated_name(self, name: str, positions: list[int]) -> InputError:
        places = listing(f"{position + 1} ({self.names[position]!r})" for position in positions)
        return InputError(f"The name {name!r} fits columns {places}. Give each column a name of its own.")

    def find_all(self, names: Sequence[str]) -> dict[str, int]:
        positions: dict[int, str] = {}
        for name in names:
            position = self.find(name)
            if position in positions:
                raise InputError(
                    f"{positions[position]!r} and {name!r} both name the column {self.names[position]!r}. "
                    "Use each column once, with one spelling."
                )
            positions[position] = name
        return {name: position for position, name in positions.items()}


def not_labels(name: str) -> InputError:
    return InputError(f"Column {name!r} holds lists or other nested values. A factor needs one label in each row.")
