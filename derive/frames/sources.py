"""The kinds of data that users may pass. Narwhals is imported only for those that need it."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError
from derive.frames.frame import Frame
from derive.frames.labels import Column, Labels
from derive.frames.lazy import LazyFrame


def as_frame(data: object) -> Frame:
    """Any kind of data that users may pass, behind one interface."""
    if isinstance(data, Frame):
        return data
    if isinstance(data, Mapping):
        return DictFrame(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return DictFrame({name: data[name] for name in data.dtype.names})
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return DictFrame({name: [row.get(name) for row in data] for name in names})
    if isinstance(data, str | PathLike):
        raise InputError("The data are a file's name, or other text. Read the file first, with nonortho.read(path).")
    return _native_frame(data)


def _native_frame(data: Any) -> Frame:
    import narwhals as nw

    from derive.frames.native import EagerFrame, PandasFrame

    if nw.dependencies.is_pandas_dataframe(data):
        # Narwhals refuses a repeated name, even of columns that the analysis does not use.
        return PandasFrame(data)
    try:
        frame = nw.from_native(data, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise InputError(f"Two columns have the same name. Give each its own. {error}") from None
    if isinstance(frame, nw.LazyFrame):
        return LazyFrame(frame)
    if isinstance(frame, nw.DataFrame):
        return EagerFrame(frame)
    if type(data).__module__.startswith("dask") and type(data).__name__ == "DataFrame":
        raise InputError("This version of Narwhals reads Dask frames through a plugin: `pip install narwhals-dask`.")
    raise InputError(
        f"The data are a {type(data).__name__}. Give a pandas, Polars or PyArrow table, a lazy frame, "
        "a dict of columns, or what nonortho.read returns."
    )


class DictFrame(Frame):
    """A mapping from names to lists, arrays or series."""

    def __init__(self, columns: Mapping[Any, Any]) -> None:
        self.names = [str(name) for name in columns]
        self._columns = list(columns.values())
        for name, column in zip(self.names, self._columns, strict=True):
            listed = hasattr(column, "__len__") and not isinstance(column, str | bytes | Mapping | set | frozenset)
            if not listed or getattr(column, "ndim", 1) != 1:
                raise InputError(f"Column {name!r} is not a list of values. Give one value for each row.")
            if len(column) != len(self._columns[0]):
                raise InputError(
                    f"Column {self.names[0]!r} has {len(self._columns[0]):,} rows, but {name!r} has {len(column):,}. "
                    "Give every column the same length, with None for a missing value."
                )
        self.row_count = len(self._columns[0]) if columns else 0

    def _is_series(self, position: int) -> bool:
        return hasattr(self._columns[position], "to_numpy")

    def column(self, position: int) -> Column:
        column = self._columns[position]
        if self._is_series(position):
            from derive.frames.native import series_column

            return series_column(column)
        if isinstance(column, np.ma.MaskedArray):
            return column.tolist()
        return column if isinstance(column, np.ndarray | list) else list(column)

    def block(self, positions: Sequence[int]) -> NDArray[np.number] | None:
        columns = [self._columns[position] for position in positions]
        is_plain = all(type(column) is np.ndarray and column.dtype.kind in "iuf" for column in columns)
        return np.array(columns).T if is_plain else None

    def labels(self, position: int) -> Labels:
        if self._is_series(position):
            from derive.frames.native import series_labels

            return series_labels(self._columns[position], self.names[position])
        return super().labels(position)
