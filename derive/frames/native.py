"""The frames of other libraries, through Narwhals. Text is turned into codes by their own engine."""

from collections.abc import Sequence
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import ArrayLike, NDArray

from derive.frames.frame import Frame, not_labels
from derive.frames.labels import Column, Labels

# A frame or column of pandas, Polars or PyArrow. None of them need be installed, so their types cannot be named.
Native = Any


class EagerFrame(Frame):
    def __init__(self, frame: Native) -> None:
        self._frame, self._keys = frame, list(frame.columns)
        self.names = [str(name) for name in self._keys]
        self.row_count = len(frame)

    def _series(self, position: int) -> Native:
        return self._frame.get_column(self._keys[position]).to_native()

    def column(self, position: int) -> Column:
        return series_column(self._series(position))

    def labels(self, position: int) -> Labels:
        return series_labels(self._series(position), self.names[position])

    def block(self, positions: Sequence[int]) -> NDArray[np.number] | None:
        chosen = self._frame[:, list(positions)]
        kinds = set(chosen.schema.values())
        is_plain = all(kind.is_float() or kind in (nw.Int8, nw.Int16, nw.Int32, nw.Int64) for kind in kinds)
        return chosen.to_numpy() if is_plain else None


class PandasFrame(EagerFrame):
    def __init__(self, frame: Any) -> None:
        # A groupby leaves the factors in the index.
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        super().__init__(frame.reset_index(named) if named else frame)

    def _series(self, position: int) -> Native:
        return self._frame.iloc[:, position]

    def block(self, positions: Sequence[int]) -> NDArray[np.number] | None:
        chosen = self._frame.iloc[:, list(positions)]
        is_plain = all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in set(chosen.dtypes))
        return chosen.to_numpy() if is_plain else None


def series_column(native: Native) -> Column:
    """A numeric array with NaN for nulls, or else Python objects."""
    series = nw.from_native(native, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return native.to_pylist() if hasattr(native, "to_pylist") else list(native)
    if _fits_array(series):
        values = series.to_numpy()
        if values.dtype.kind in "iuf":
            return values
    return series.to_list()


def _fits_array(series: nw.Series[Any]) -> bool:
    """NumPy has no integers of 128 bits, and a null turns the others into floats, which hold only 53."""
    if series.dtype in (nw.Int128, nw.UInt128):
        return False
    if series.dtype.is_integer() and 0 < series.null_count() < len(series):
        return -(2**53) < series.min() <= series.max() < 2**53
    return series.dtype.is_integer() or series.dtype.is_float()


def series_labels(native: object, name: str) -> Labels:
    try:
        return _series_labels(native)
    except (TypeError, NotImplementedError):
        raise not_labels(name) from None


def _series_labels(native: Native) -> Labels:
    arrow_type = getattr(getattr(native, "dtype", None), "pyarrow_dtype", getattr(native, "type", None))
    if hasattr(arrow_type, "ordered"):
        import pyarrow

        # A dictionary has its order, whether it comes in pandas, in one array or in chunks.
        return _arrow_labels(pyarrow.table({"labels": native})["labels"])
    if hasattr(native, "factorize"):
        return _pandas_labels(native)
    series = nw.from_native(native, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return Labels.of(series_column(native))
    if series.dtype.is_nested():
        raise TypeError
    if series.dtype.is_float() or (_fits_array(series) and not series.null_count()):
        return Labels.of(series.to_numpy())
    if series.implementation.is_pyarrow():
        return _arrow_labels(native)
    if series.implementation.is_polars() and series.dtype in (nw.String, nw.Categorical, nw.Enum):
        declared = series.dtype == nw.Enum
        if not declared:
            text = series.cast(nw.String)
            series = text.cast(nw.Enum(text.unique().drop_nulls().to_list()))
        codes = series.to_native().to_physical().cast(int).fill_null(-1)
        return _with_nulls(list(series.dtype.categories), codes, declared)  # type: ignore[attr-defined]
    return Labels.of(series.to_list())


def _arrow_labels(chunks: Native) -> Labels:
    coded = chunks.dictionary_encode().combine_chunks()
    return _with_nulls(coded.dictionary.to_pylist(), coded.indices.cast("int64").fill_null(-1), coded.type.ordered)


def _pandas_labels(series: Native) -> Labels:
    if series.dtype.name == "category":
        categorical: Native = getattr(series, "array", series)
        return _with_nulls(categorical.categories.tolist(), categorical.codes, declared=True)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return Labels.of(series.to_numpy())
    codes, values = series.factorize()
    return _with_nulls(values.tolist(), codes, declared=False)


def _with_nulls(values: list[object], codes: ArrayLike, declared: bool) -> Labels:
    """From codes in which −1 is a null."""
    return Labels([None, *values], np.add(np.asarray(codes), 1, dtype=np.intp), declared)
