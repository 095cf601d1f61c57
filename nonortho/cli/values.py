"""Lists, numbers and assignments, as they are typed in an option."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from derive.base.errors import InputError, unknown

COMPONENTS_EXAMPLE = "A=1,B=1,A:B=0.25,Residual=1"


def items(typed: str | Iterable[str] | None, separator: str = ",") -> list[str]:
    """The parts of `a,b`, or of an option that was given several times."""
    texts = [typed] if isinstance(typed, str) else typed or []
    return [part.strip() for text in texts for part in text.split(separator) if part.strip()]


def parts(typed: Iterable[str] | None, known: Sequence[str], export: str | None) -> list[str]:
    """The names in --show, or else the first that is known."""
    names = [name.replace("-", "_") for name in items(typed)]
    for name in names:
        if name not in known:
            raise unknown("part", name, known)
    if export and len(names) > 1:
        raise InputError("--export writes one part at a time. Name one with --show.")
    return names or [known[0]]


def number(text: str, option: str) -> float:
    """A decimal, or a fraction such as 1/4."""
    above, slash, below = text.replace("−", "-").partition("/")
    try:
        value = float(above) / (float(below) if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{option} needs a number, such as 0.25 or 1/4, where it has {text!r}.")
    return value


def numbers(text: str, option: str) -> list[float]:
    return [number(part, option) for part in text.replace(",", " ").split()]


def table(text: str | None, option: str) -> Any:
    """A row `1 2`, rows `1 2; 3 4`, or layers of those between `|`, as counts are typed. X is a cell with no value."""
    if text is None:
        return None
    for separator in "|;":
        if separator in text:
            return [table(part, option) for part in items(text, separator)]
    return [math.nan if part in "Xx" else number(part, option) for part in text.replace(",", " ").split()]


def assignments(
    parts: Iterable[str], option: str, example: str, split: Callable[[str, str], tuple[str, str, str]] = str.rpartition
) -> dict[str, str]:
    """The names and values in parts such as `A=1`. A column's name may hold an equals sign, and a number cannot."""
    values = {}
    for part in parts:
        name, equals, value = map(str.strip, split(part, "="))
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, as in {example}, but it has {part!r}.")
        if name in values:
            raise InputError(f"{option} gives {name!r} twice. Give it once.")
        values[name] = value
    return values


def components(typed: Iterable[str] | None, option: str) -> dict[str, float]:
    """A number for each variance component, from `A=1,B=1,A:B=0.25,Residual=1`."""
    given = assignments(items(typed), option, COMPONENTS_EXAMPLE)
    return {name: number(value, option) for name, value in given.items()}


def cells(typed: Iterable[str] | None) -> list[tuple[str, ...]]:
    """The cells in `1,1;2,3`, each by its labels."""
    return [tuple(items(cell.strip("()[]"))) for cell in items(typed, ";")]
