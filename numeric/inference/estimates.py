"""Estimates with their standard errors, t tests and intervals, and results that hold one for each key."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from derive.base.errors import InputError, cell_text, listing
from derive.base.frozen import Frozen
from derive.base.lookup import Deferred, Lookup, Spelling, label_spelling
from derive.base.remedies import option
from derive.display.layout import Entry, Probability, Report, Table
from derive.display.result import Result
from numeric.floats.matrix import Floats, Mask

V = TypeVar("V")
# The columns of a result, by the name of the field that each holds.
Fields = Mapping[str, Floats | Mask]

_HEADINGS = {"se": "SE", "ss": "SS", "f": "F"}


def probability(value: object, name: str, example: float) -> float:
    """A user's confidence level or significance level."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{option(name)} is a number between 0 and 1, such as {example}, not {value!r}.")
    return float(value)


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


@dataclass(frozen=True)
class Estimate:
    """`lower` and `upper` are confidence limits, and `t` and `p` test the value 0. All are NaN if not estimable."""

    estimate: float
    se: float
    df: float
    lower: float
    upper: float
    t: float
    p: float

    @property
    def estimable(self) -> bool:
        """Whether the data determine it."""
        return not math.isnan(self.estimate)


class EstimateArrays(NamedTuple):
    """Some estimates, as arrays."""

    estimate: Floats
    se: Floats
    df: Floats

    @property
    def t(self) -> Floats:
        return self.estimate / np.where(self.se > 0, self.se, np.nan)

    @property
    def p(self) -> Floats:
        return 2 * special.stdtr(self.df, -np.abs(self.t))

    def multiplier(self, alpha: float) -> Floats:
        """The half-width of an interval that errs with chance `alpha`, in standard errors."""
        distinct, places = np.unique(self.df, return_inverse=True)
        return -special.stdtrit(distinct, alpha / 2)[places]

    def fields(self, level: float = 0.95, multiplier: Floats | None = None) -> dict[str, Floats]:
        """The fields of an Estimate, with limits at this confidence level, or else this many standard errors away."""
        margin = self.se * (self.multiplier(1 - level) if multiplier is None else multiplier)
        limits = {"lower": self.estimate - margin, "upper": self.estimate + margin}
        return {**self._asdict(), **limits, "t": self.t, "p": self.p}


def record(kind: Callable[..., V], fields: Fields, row: int) -> V:
    return kind(**{name: column[row].item() for name, column in fields.items()})


def _keyed_record(kind: Callable[..., V], fields: Fields, rows: Mapping[Hashable, int], key: Hashable) -> V:
    return record(kind, fields, rows[key])


def table(stub: Sequence[str], keys: Sequence[Hashable], fields: Fields, shown: Sequence[str] | None = None) -> Table:
    """The `shown` fields for a reader, or else all of them as they are, for pandas."""
    names = list(shown or fields)
    columns = [_entries(name, fields[name]) if shown else fields[name].tolist() for name in names]
    cells = (key if len(stub) > 1 and isinstance(key, tuple) else (key,) for key in keys)
    rows = zip((tuple(map(str, cell)) if shown else cell for cell in cells), zip(*columns, strict=True), strict=True)
    header = (*stub, *(_HEADINGS.get(name, name) if shown else name for name in names))
    return Table(header, tuple((*cell, *row) for cell, row in rows), len(stub))


def _entries(name: str, column: Floats | Mask) -> list[Entry]:
    if name == "p":
        return list(map(Probability, column.tolist()))
    return list(map(shown_df, column.tolist())) if name == "df" else column.tolist()


def shown_df(df: float) -> float:
    """Whole degrees of freedom print without decimals."""
    return int(df) if float(df).is_integer() else df


def not_estimable(keys: Sequence[Hashable], estimable: Mask, why: str) -> tuple[str, ...]:
    """The note that names what is not estimable, if anything is."""
    lacking = [keys[row] for row in np.flatnonzero(~estimable).tolist()]
    named = listing(cell_text(key) if isinstance(key, tuple) else key for key in lacking)
    return (f"Not estimable: {named}. {why}",) if lacking else ()


class KeyedResult(Frozen, Result, Lookup[V]):
    """A result that maps each key to a record. Subclasses name the record's class and the fields that are printed."""

    _record: type[V]
    _shown: tuple[str, ...]
    _name: str

    def __init__(
        self,
        title: str,
        stub: Sequence[str],
        keys: Sequence[Hashable],
        fields: Fields,
        notes: Sequence[str],
        spelling: Spelling = label_spelling,
        kind: str = "",
    ) -> None:
        rows = dict(zip(keys, range(len(keys)), strict=True))
        records = Deferred(keys, partial(_keyed_record, self._record, fields, rows))
        Lookup.__init__(self, records, spelling, kind or f"level of {':'.join(stub)} called")
        self._title = title
        self._stub = tuple(stub)
        self._keys = keys
        self._fields = fields
        self.notes = tuple(notes)

    def to_dict(self) -> dict[str, Any]:
        return {self._name: {key: self._plain(row) for key, row in self._entries.items()}, "notes": list(self.notes)}

    def _plain(self, row: Any) -> dict[str, Any]:
        return row._asdict() if hasattr(row, "_asdict") else asdict(row)

    def _frame(self) -> Table:
        return table(self._stub, self._keys, self._fields)

    def _table(self) -> Table:
        return labelled(table(self._stub, self._keys, self._fields, self._shown), self._fields["estimate"])

    def _report(self) -> Report:
        return Report(self._title, (self._table(),), self.notes)


def labelled(shown: Table, estimates: Floats | Mask) -> Table:
    """With a last column that marks the rows that have no estimate, if there are any."""
    lacking = np.isnan(estimates).tolist()
    if not any(lacking):
        return shown
    rows = tuple((*row, "not estimable" if flag else None) for row, flag in zip(shown.rows, lacking, strict=True))
    return Table((*shown.header, "flag"), rows, shown.stub, shown.title)
