"""The frames of other libraries, through Narwhals. Text is turned into codes by their own engine."""

from typing import Any

import narwhals as nw
import numpy as np

from derive.frames.frame import Column, Frame, not_labels
from derive.frames.labels import Labels


class EagerFrame(Frame):
    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self._names = [str(name) for name in frame.columns]
        self._rows = len(frame)

    def _series(self, position: int) -> Any:
        return self._frame.get_column(self._frame.columns[position]).to_native()

    def _column(self, position: int) -> Column:
        return series_column(self._series(position))

    def _labels(self, position: int) -> Labels:
        return series_labels(self._series(position), self._names[position])


class PandasFrame(EagerFrame):
    def __init__(self, frame: Any) -> None:
        # A groupby leaves the factors in the index.
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        super().__init__(frame.reset_index(named) if named else frame)

    def _series(self, position: int) -> Any:
        return self._frame.iloc[:, position]


def series_column(native: Any) -> Column:
    """A numeric array with NaN for nulls, or else Python objects."""
    series = nw.from_native(native, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return native.to_pylist() if hasattr(native, "to_pylist") else list(native)
    if series.dtype.is_integer() or series.dtype.is_float():
        values = series.to_numpy()
        if values.dtype.kind in "iuf":
            return values
    return series.to_list()


def series_labels(native: Any, name: str) -> Labels:
    try:
        return _series_labels(native)
    except (TypeError, NotImplementedError):
        raise not_labels(name) from None


def _series_labels(native: Any) -> Labels:
    if hasattr(native, "factorize"):
        return _pandas_labels(native)
    series = nw.from_native(native, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return Labels.of(series_column(native))
    if series.dtype.is_nested():
        raise TypeError
    if series.dtype.is_float() or (series.dtype.is_integer() and not series.null_count()):
        return Labels.of(series.to_numpy())
    if series.implementation.is_pyarrow():
        coded = native.dictionary_encode().combine_chunks()
        return _with_nulls(coded.dictionary.to_pylist(), coded.indices.cast("int64").fill_null(-1), coded.type.ordered)
    if series.implementation.is_polars() and series.dtype in (nw.String, nw.Categorical, nw.Enum):
        declared = series.dtype == nw.Enum
        if not declared:
            text = series.cast(nw.String)
            series = text.cast(nw.Enum(text.unique().drop_nulls().to_list()))
        codes = series.to_native().to_physical().cast(int).fill_null(-1)
        return _with_nulls(list(series.dtype.categories), codes, declared)  # type: ignore[attr-defined]
    return Labels.of(series.to_list())


def _pandas_labels(series: Any) -> Labels:
    if series.dtype.name == "category":
        categorical = getattr(series, "array", series)
        return _with_nulls(categorical.categories.tolist(), categorical.codes, declared=True)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return Labels.of(series.to_numpy())
    codes, values = series.factorize()
    return _with_nulls(values.tolist(), codes, declared=False)


def _with_nulls(values: list[Any], codes: Any, declared: bool) -> Labels:
    """From codes in which −1 is a null."""
    return Labels([None, *values], np.add(np.asarray(codes), 1, dtype=np.intp), declared)
