"""A column of labels as integer codes, and the order in which users expect its levels."""

import datetime
import enum
import numbers
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from derive.base.partitions import Codes

Column = NDArray[Any] | Sequence[Any]
# None is a missing label.
Label = bool | int | float | str | None

_WHOLE_PART = re.compile(r"((?<![0-9])(?<![0-9]\.)[0-9]+)")


@dataclass(frozen=True, eq=False)
class Labels:
    """Row r holds `values[codes[r]]`. Values may repeat, go unused, or stand for a missing label.

    An array of values is numeric and increasing. `declared` says that a list is in the levels' own order.
    """

    values: NDArray[Any] | list[Any]
    codes: Codes
    declared: bool = False

    @classmethod
    def of(cls, column: Column) -> "Labels":
        if isinstance(column, np.ndarray):
            if column.dtype.kind in "iuf" and len(column):
                return cls._of_numbers(column)
            column = (column.astype("M8[us]") if column.dtype.kind == "M" else column).tolist()
        index: dict[object, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(index.__getitem__, column), np.intp, len(column))
        return cls(list(index), codes)

    @classmethod
    def _of_numbers(cls, column: NDArray[Any]) -> "Labels":
        low, high = column.min().item(), column.max().item()
        if -(2**53) < low <= high < 2**53 and high - low <= 2 * len(column):
            # Whole numbers in a short range are their own codes, so nothing need be sorted.
            whole = column.astype(np.intp, copy=False)
            if column.dtype.kind != "f" or np.array_equal(whole, column):
                start = 0 if 0 <= low <= 1 else int(low)
                return cls(np.arange(start, int(high) + 1), whole - start if start else whole)
        return cls(*np.unique(column, return_inverse=True))

    @classmethod
    def stacked(cls, parts: Sequence["Labels"]) -> "Labels":
        """The rows of each part in turn."""
        distinct = cls.of(list(chain.from_iterable(part.values for part in parts)))
        starts = np.cumsum([0, *(len(part.values) for part in parts)])
        return distinct.take(np.concatenate([part.codes + start for part, start in zip(parts, starts, strict=False)]))

    def take(self, rows: Codes) -> "Labels":
        return replace(self, codes=self.codes[rows])


def plain_values(values: Column) -> list[Label]:
    """Each value as a bool, int, float or str, or as None where it is missing."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind != "f":
            return list(values.tolist())
        # By way of its text, a float32 0.1 becomes 0.1 and not 0.10000000149.
        values = (values if values.itemsize == 8 else values.astype(str).astype(float)).tolist()
    plain = [(value if value.strip() else None) if type(value) is str else _plain(value) for value in values]
    # A gap turns a pandas column of integers into floats, and its levels are still 1, 2, 3.
    if all(value.is_integer() and abs(value) < 2**53 for value in plain if type(value) is float):
        return [int(value) if type(value) is float else value for value in plain]
    return [float(value) if type(value) is int and abs(value) < 2**53 else value for value in plain]


def _plain(value: object) -> Label:
    if type(value) is float:
        return None if value != value else value + 0.0
    if is_missing(value):
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, float | np.floating):
        return float(str(value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if _is_interval(value):
        return _interval_text(*value)
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    return text if text.strip() else None


def _is_interval(value: object) -> TypeGuard[tuple[int, int, int]]:
    """Arrow's months, days and nanoseconds, in which DuckDB gives an INTERVAL."""
    return type(value).__name__ == "MonthDayNano"


def _interval_text(months: int, days: int, nanoseconds: int) -> str:
    parts = [
        f"{size} {unit}{'' if abs(size) == 1 else 's'}" for size, unit in ((months, "month"), (days, "day")) if size
    ]
    if nanoseconds or not parts:
        parts.append(str(datetime.timedelta(microseconds=nanoseconds / 1000)))
    return " ".join(parts)


def in_order_of_type(values: Sequence[Any]) -> list[int] | None:
    """Positions that sort the values, where their type has an order that their text may lack: durations, enums, …"""
    if str in map(type, values):
        return None

    def rank(at: int) -> Any:
        value = values[at]
        if isinstance(value, enum.Enum) and not isinstance(value, numbers.Number):
            return list(type(value)).index(value)
        if _is_interval(value):
            return (30 * value[0] + value[1]) * 86_400 * 10**9 + value[2]
        if isinstance(value, str | bytes | tuple | frozenset | bool | np.bool_):
            raise TypeError
        return value

    try:
        return sorted((at for at, value in enumerate(values) if not is_missing(value)), key=rank)
    except (TypeError, ValueError):
        return None


def is_missing(value: Any) -> bool:
    """Whether this is None, NaN, NaT or pandas' NA."""
    return value is None or type(value).__name__ == "NAType" or (value != value) is True or (value != value) is np.True_


def as_numbers(labels: Sequence[Any]) -> NDArray[np.float64] | None:
    """The labels' values, if every one is a number or is written as one."""
    try:
        values = np.fromiter(map(float, labels), float, len(labels))
    except (ValueError, OverflowError):
        return None
    # Python reads 1_2 as twelve, and "nan" as a number.
    return None if np.isnan(values).any() or any("_" in label for label in labels if type(label) is str) else values


def natural_order(texts: Sequence[str]) -> Codes:
    """Positions that sort numbers by value, and other text with B2 before B10 and letter case ignored."""
    values = as_numbers(texts)
    keys = _natural_keys(texts) if values is None else values.tolist()
    ties_broken = range(len(texts)) if len(set(keys)) == len(keys) else sorted(range(len(texts)), key=texts.__getitem__)
    return np.array(sorted(ties_broken, key=keys.__getitem__), np.intp)


def joined_texts(texts: Sequence[str]) -> str:
    """One string, to be split again at its zeros: a pass over it is several times quicker than one for each label."""
    joined = "\0".join(texts)
    return joined if joined.count("\0") < len(texts) else "\0".join(text.replace("\0", "") for text in texts)


def _natural_keys(texts: Sequence[str]) -> list[str]:
    parts = _WHOLE_PART.split(joined_texts(texts).casefold())
    runs = (run.lstrip("0") for run in parts[1::2])
    parts[1::2] = ["0" + chr(1 + len(run) % 5000) + run for run in runs]
    return "".join(parts).split("\0")
