"""Lazy frames: the rows stay in their own engine, and only the cells are collected."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError
from derive.frames.cells import MAX_CELLS, Columns, require_few_cells
from derive.frames.frame import Frame, not_labels

# A narwhals.LazyFrame. Narwhals is imported only when one is given.
Query = Any


class LazyFrame(Frame):
    """A Narwhals query that has not run."""

    def __init__(self, query: Query) -> None:
        if query.implementation.is_duckdb():
            try:
                import pyarrow  # noqa: F401
            except ImportError:
                raise InputError("DuckDB hands its results over through PyArrow: `pip install pyarrow`.") from None
        self.query = query
        self.schema = query.collect_schema()
        self.names = list(self.schema)

    def batches(self) -> Iterator[Frame]:
        from derive.frames.native import EagerFrame

        yield EagerFrame(self.query.collect())

    def has_declared_order(self, position: int) -> bool:
        """An enum has, and so have the categories of pandas. Others are listed as the engine happened to meet them."""
        import narwhals as nw

        name = self.names[position]
        if self.schema[name] == nw.Categorical and type(self.query.to_native()).__module__.startswith("dask"):
            column = self.query.to_native()[name]
            # Categories that Dask has not looked at yet were declared if every partition has the same.
            return column.cat.known or len(set(column.map_partitions(_categories, meta=(name, str)).compute())) == 1
        return bool(self.schema[name] == nw.Enum)

    def keyed(self, positions: Mapping[str, int], **others: object) -> Query:
        """The query with only these factors, under names that cannot clash, and the expressions in `others`."""
        import narwhals as nw

        for name, position in positions.items():
            if self.schema[self.names[position]].is_nested():
                raise not_labels(name)
        columns = [nw.col(self.names[position]) for position in positions.values()] or [nw.lit(0)]
        return self.query.select(**others, **dict(zip(key_names(len(positions)), columns, strict=True)))


def _categories(partition: Any) -> object:
    return type(partition)([repr(partition.cat.categories.tolist())])


def key_names(factors: int) -> list[str]:
    """What `keyed` calls the factors. With none, a constant stands in."""
    return [f"key{index}" for index in range(max(factors, 1))]


def collect_cells(
    frame: LazyFrame, keyed: Query, factors: Mapping[str, int], **aggregates: object
) -> tuple[Columns, dict[str, NDArray[np.float64]]]:
    """Run one aggregation. Gives each group's labels, its number of "rows", and its `aggregates`."""
    import narwhals as nw

    from derive.frames.native import series_labels

    keys = key_names(len(factors))
    grouped = keyed.group_by(keys).agg(rows=nw.len(), **aggregates)
    cells = grouped.head(MAX_CELLS + 1).collect(**({"engine": "streaming"} if keyed.implementation.is_polars() else {}))
    require_few_cells(len(cells))
    columns = {
        name: replace(series_labels(cells[key].to_native(), name), declared=frame.has_declared_order(factors[name]))
        for name, key in zip(factors, keys, strict=False)
    }
    return columns, {name: np.asarray(cells[name].cast(nw.Float64).to_numpy()) for name in ("rows", *aggregates)}
