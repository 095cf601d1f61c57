"""Numbers as each country writes them, rewritten as Python does. They stay text, so that no digit is lost."""

import re
from collections.abc import Callable, Iterable, Sequence

from derive.base.errors import InputError
from derive.base.remedies import option

_OTHER = {".": ",", ",": "."}
_SIGNS = str.maketrans("−–‐‑－．０１２３４５６７８９", "-----.0123456789")
_SPACES = "'’ \xa0\u202f\u2009"
_UNGROUPED = {mark: str.maketrans({mark: "."} | dict.fromkeys(_SPACES + other)) for mark, other in _OTHER.items()}
_DECIMAL_POINT = re.compile(r"\.(?!\d{3}(?!\d))|\d{4}\.|(?<!\d)0?\.")
_VALID = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}


class Stored(str):
    """A number that a workbook holds as a number: its point is a decimal point, whatever the text around it does."""


class Numerals:
    """Settles each column's decimal mark from the values that show it, and remembers it from batch to batch."""

    def __init__(self, decimal: str | None, delimiter: str | None) -> None:
        self._given = decimal
        # Semicolons are what spreadsheets write where the comma is the decimal mark, and 1.234 may be a thousand.
        self._point_is_doubtful = delimiter == ";"
        self._marks: dict[int, str] = {}
        self.notes: dict[str, None] = {}

    def rewrite(
        self, position: int, cells: list[str], others: Iterable[Sequence[str]], place: Callable[[int], str]
    ) -> list[str]:
        """The column in Python's notation. What is not a number in any style is left for the caller to refuse."""
        joined = "".join(cells)
        mark = self._given or self._marks.get(position)
        is_doubtful = self._point_is_doubtful
        if not (mark or is_doubtful or "," in joined) and "." in joined and not _DECIMAL_POINT.search("\n".join(cells)):
            # Every point here could group thousands. Beside decimal commas in other columns, only the user can say.
            is_doubtful, others = _marks_shown(others) == {","}, ()
        if joined.isascii() and not any(character in joined for character in ",' "):
            if "." not in joined:
                return cells
            if mark == "." or not (mark or is_doubtful):
                self._marks[position] = "."
                return cells
        if mark == "," and joined.isascii() and not any(character in joined for character in ".' \n"):
            return "\n".join(cells).replace(",", ".").split("\n") if cells else cells
        readings = {cell: _marks_that_fit(cell) for cell in dict.fromkeys(cells) if type(cell) is str}
        mark = mark or self._settle(readings, others, is_doubtful, lambda cell: place(cells.index(cell)))
        if mark and ("." in joined or "," in joined):
            self._marks[position] = mark
        mark = mark or "."
        for cell, marks in readings.items():
            if marks and mark not in marks:
                raise InputError(
                    f"{place(cells.index(cell))} is {cell!r}, but the column's decimal mark is {mark!r}. "
                    f"Write all its numbers in one way, or check the option {option('decimal')}."
                )
        new = {cell: cell.translate(_SIGNS).translate(_UNGROUPED[mark]) for cell, marks in readings.items() if marks}
        return [new.get(cell, cell) if type(cell) is str else cell for cell in cells]

    def _settle(
        self,
        readings: dict[str, str],
        others: Iterable[Sequence[str]],
        point_is_doubtful: bool,
        place: Callable[[str], str],
    ) -> str | None:
        shown = [marks for marks in readings.values() if len(marks) == 1]
        doubtful = [cell for cell, marks in readings.items() if len(marks) == 2 and ("." in cell or "," in cell)]
        if shown:
            mark = max(".,", key=shown.count)
            # Beside 5.5, a lone 1,234 is as likely a slip for 1.234 as a thousand, unless others are grouped so too.
            grouped = any(_OTHER[mark] in cell for cell, marks in readings.items() if marks == mark)
            doubtful = [] if grouped else [cell for cell in doubtful if mark not in cell]
            if not doubtful:
                return mark
        elif not doubtful:
            return None
        elif not point_is_doubtful and not any("," in cell for cell in doubtful):
            return "."
        elif len(elsewhere := _marks_shown(others)) == 1:
            mark = elsewhere.pop()
            value = doubtful[0].translate(_UNGROUPED[mark])
            self.notes[f"{doubtful[0]} was read as {value}, since other columns have the decimal mark {mark!r}."] = None
            return mark
        cell = next((cell for cell in doubtful if "," in cell), doubtful[0])
        written = "," if "," in cell else "."
        small, large = (cell.translate(_UNGROUPED[mark]) for mark in (written, _OTHER[written]))
        raise InputError(
            f"{place(cell)} is {cell!r}, which could be {small} or {large}. "
            f"Give {option('decimal', written)} for the first, or {option('decimal', _OTHER[written])} for the second."
        )

    def labels(self, labels: list[str]) -> list[str]:
        """Levels keep their text, but doses such as 0,5 and −1 get the point and the sign that make them numbers."""
        joined = "".join(labels)
        if joined.isascii() and "," not in joined:
            return labels
        fits = list(map(_marks_that_fit, labels))
        if not all(fits):
            return labels
        is_comma = self._given == "," or (not self._given and ("," in fits or self._point_is_doubtful))
        signed = [label.translate(_SIGNS) for label in labels]
        if is_comma and "." not in joined and all("," in marks for marks in fits):
            return [label.replace(",", ".") for label in signed]
        return signed


def _marks_that_fit(cell: str) -> str:
    """The decimal marks with which this is a well-formed number."""
    if not cell.isascii():
        cell = cell.translate(_SIGNS)
    return ("." if _VALID["."].fullmatch(cell) else "") + ("," if _VALID[","].fullmatch(cell) else "")


def _marks_shown(columns: Iterable[Sequence[str]]) -> set[str]:
    fits = {_marks_that_fit(cell) for column in columns for cell in set(column[:1000]) if type(cell) is str}
    return fits & {".", ","}
