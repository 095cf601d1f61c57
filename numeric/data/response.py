"""A column of numbers, with a centre taken off before any digit is lost."""

import math
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError
from derive.frames.frame import MISSING_MARKS, Frame
from derive.frames.labels import Column, is_missing

Floats = NDArray[np.float64]

MAX_MAGNITUDE = 1e140
EXACT = Context(prec=60, traps=[])
# Text is centred exactly once its values share this many times their spread: three leading digits.
_SHARED_DIGITS = 1e3
_SAMPLE = 101
_USUAL_MARKS = MISSING_MARKS | {mark.upper() for mark in MISSING_MARKS}
_PLAIN_KINDS = {float, int, bool, type(None), np.float64, np.int64}


def centred(frame: Frame, position: int, centre: float | None = None) -> tuple[float | None, Floats]:
    """The centre, and the column less it, with NaN for a blank. A column of blanks has no centre."""
    column = frame.numerals(position)
    values = as_floats(frame, position, column)
    if centre is None and (centre := typical(values)) is None:
        return None, values
    deviations = values - centre
    exact_already = isinstance(column, np.ndarray) and (column.dtype.kind == "f" or abs(centre) < 2**52)
    if not exact_already or column.dtype.kind not in "fiub":  # type: ignore[union-attr]
        spread = typical(np.abs(deviations))
        if spread is not None and abs(centre) > _SHARED_DIGITS * spread:
            known, origin = np.flatnonzero(~np.isnan(values)), Decimal(centre)
            deviations[known] = [float(EXACT.subtract(_decimal(column[row]), origin)) for row in known.tolist()]
    return centre, deviations


def is_finer_than_floats(centre: float, deviations: Floats) -> bool:
    """Whether these have digits that a float near the centre cannot hold, and so were centred exactly."""
    sample = deviations[:1000]
    return bool(np.any((centre + sample) - centre != sample))


def decimals(frame: Frame, position: int) -> list[Decimal | None]:
    """The column as it was written, with None for a blank."""
    column = frame.numerals(position)
    blank = np.isnan(as_floats(frame, position, column)).tolist()
    return [None if gap else _decimal(entry, shortest=True) for entry, gap in zip(column, blank, strict=True)]


def typical(values: Floats) -> float | None:
    """One of the values, near their median. Taking it from a constant response leaves exact zeros."""
    for sample in (values[:: len(values) // _SAMPLE + 1], values):
        known = sample[~np.isnan(sample)]
        if len(known):
            return float(np.partition(known, len(known) // 2)[len(known) // 2])
    return None


def _decimal(entry: str | SupportsFloat, shortest: bool = False) -> Decimal:
    if isinstance(entry, str | Decimal):
        return EXACT.create_decimal(entry.strip().replace("−", "-") if isinstance(entry, str) else entry)
    if isinstance(entry, Fraction):
        return EXACT.divide(entry.numerator, entry.denominator)
    if isinstance(entry, int | np.integer):
        return Decimal(int(entry))
    return Decimal(repr(float(entry)) if shortest else float(entry))


def as_floats(frame: Frame, position: int, column: Column) -> Floats:
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        values = column.astype(float, copy=False)
    else:
        entries = list(column) if isinstance(column, np.ndarray) else column
        try:
            values = _plain_floats(entries)
        except (TypeError, ValueError, OverflowError):
            values = np.array([_float(frame, position, row, entry) for row, entry in enumerate(entries)], float)
    if len(values) and max(np.fmax.reduce(values), -np.fmin.reduce(values)) > MAX_MAGNITUDE:
        row = int(np.argmax(np.abs(values) > MAX_MAGNITUDE))
        if math.isinf(values[row]):
            remedy = frame.remedy(row, str(column[row]))
            raise InputError(f"{frame.place(row, position)} is infinite: {str(column[row])[:40]}. {remedy}")
        raise InputError(f"{frame.place(row, position)} is {values[row]:g}, which is too large to square. Rescale it.")
    return values


def _plain_floats(entries: Any) -> Floats:
    """The quick way, for a list that is all floats and integers, or all numbers in text."""
    if entries and not isinstance(entries[0], str) and set(map(type, entries)) <= _PLAIN_KINDS:
        return np.array(entries, float)
    if "_" in "".join(entries):
        raise ValueError
    try:
        return np.fromiter(map(float, entries), float, len(entries))
    except ValueError:
        return np.array([math.nan if entry in _USUAL_MARKS else float(entry) for entry in entries])


def _float(frame: Frame, position: int, row: int, entry: Any) -> float:
    if is_missing(entry) or (isinstance(entry, str) and entry.strip().casefold() in MISSING_MARKS):
        return math.nan
    try:
        if isinstance(entry, str) and "_" not in entry:
            return float(entry.replace("−", "-"))
        if not isinstance(entry, str | bytes | np.datetime64 | np.timedelta64 | np.complexfloating | np.ndarray):
            return float(entry)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        pass
    text = str(entry)[:60]
    raise InputError(f"{frame.place(row, position)} is {text!r}, which is not a number. {frame.remedy(row, text)}")
