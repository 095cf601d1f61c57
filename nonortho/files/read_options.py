"""The options that settle how a file is read, and how messages name them."""

import codecs
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass

from derive.base.errors import InputError, listing
from derive.base.remedies import option

SPACE = " "
_ROUND = re.compile(r"([-−]?\d+)(?:[.,]0{1,2}|[.,]0{4,}|(?<=\d{4})[.,]000)?")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACE, "whitespace": SPACE, "comma": ",", "semicolon": ";"}


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value is not None and not (isinstance(value, str) and value in choices):
        raise InputError(f"The option {option(name)} is {listing(map(repr, choices), last='or')}, not {value!r}.")


@dataclass(frozen=True)
class ReadOptions:
    """None, or nothing, leaves the matter to the reader."""

    sheet: str | int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    header: int | None
    names: tuple[str, ...]
    missing: frozenset[str]
    skip: frozenset[int]
    totals: str | None

    def marked(self, cells: Iterable[str]) -> set[str]:
        """Those of the cells that `missing` names. A number matches however it is written: -999 finds -999.0."""
        if not self.missing:
            return set()
        values = set(map(_value, self.missing)) - {None}
        return {cell for cell in set(cells) if cell in self.missing or (values and _value(cell) in values)}

    @classmethod
    def checked(
        cls,
        sheet: str | int | None = None,
        delimiter: object = None,
        decimal: str | None = None,
        encoding: str | None = None,
        header: object = None,
        names: object = None,
        missing: object = (),
        skip: object = (),
        totals: str | None = None,
    ) -> "ReadOptions":
        require_choice("decimal", decimal, (".", ","))
        require_choice("totals", totals, ("drop", "keep"))
        return cls(
            sheet,
            None if delimiter is None else _delimiter(delimiter),
            decimal,
            None if encoding is None else _encoding(encoding),
            None if header is None else _line("header", header, least=0),
            names_in(names),
            frozenset(str(mark).strip() for mark in _several(missing)),
            frozenset(_line("skip", line, least=1) for line in _several(skip)),
            totals,
        )


def _value(text: str) -> str | None:
    """A number, less any zeros after its decimal mark. Three of them could be thousands, and so stay."""
    number = _ROUND.fullmatch(text)
    return number[1].replace("−", "-") if number else None


def names_in(given: object) -> tuple[str, ...]:
    """Columns' names, from a list or from text with commas."""
    return tuple(str(name).strip() for name in (given.split(",") if isinstance(given, str) else _several(given)))


def _several(given: object) -> Iterable[object]:
    if given is None:
        return ()
    return given if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def _line(name: str, line: object, least: int) -> int:
    if isinstance(line, bool) or not isinstance(line, numbers.Integral) or int(line) < least:
        none = "" if least else ", or 0 for a file without one"
        raise InputError(f"The option {option(name)} takes a line's number, counted from 1{none}, and not {line!r}.")
    return int(line)


def _delimiter(given: object) -> str:
    delimiter = _DELIMITER_NAMES.get(str(given).lower(), str(given))
    if len(delimiter) != 1 or delimiter in '"\r\n\0' or delimiter.isalnum():
        raise InputError(
            f"The option {option('delimiter')} is one punctuation mark, 'tab' or 'space', and not {given!r}."
        )
    return delimiter


def _encoding(given: str) -> str:
    try:
        "a".encode(given)
        return codecs.lookup(given).name
    except (LookupError, TypeError, ValueError):
        raise InputError(f"There is no encoding {given!r}. Give one such as 'utf-8', 'cp1252' or 'cp1251'.") from None
