"""Lazy frames: the rows stay in their own engine, and only the cells are collected."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from derive.frames.cells import MAX_CELLS, Columns, require_few_cells
from derive.frames.frame import Frame, not_labels


class LazyFrame(Frame):
    """A Narwhals query that has not run."""

    def __init__(self, query: Any) -> None:
        self.query = query
        self.schema = query.collect_schema()
        self._names = list(self.schema)

    def _batches(self) -> Iterator[Frame]:
        from derive.frames.native import EagerFrame

        yield EagerFrame(self.query.collect())

    def keyed(self, positions: Mapping[str, int], **others: Any) -> Any:
        """The query with only these factors, under names that cannot clash, and the expressions in `others`."""
        import narwhals as nw

        for name, position in positions.items():
            if self.schema[self._names[position]].is_nested():
                raise not_labels(name)
        columns = [nw.col(self._names[position]) for position in positions.values()] or [nw.lit(0)]
        return self.query.select(**others, **dict(zip(key_names(len(positions)), columns, strict=True)))


def key_names(factors: int) -> list[str]:
    """What `keyed` calls the factors. With none, a constant stands in."""
    return [f"key{index}" for index in range(max(factors, 1))]


def collect_cells(keyed: Any, factors: Sequence[str], **aggregates: Any) -> tuple[Columns, dict[str, NDArray[Any]]]:
    """Run one aggregation. Gives each group's labels, its number of "rows", and its `aggregates`."""
    import narwhals as nw

    from derive.frames.native import series_labels

    keys = key_names(len(factors))
    grouped = keyed.group_by(keys).agg(rows=nw.len(), **aggregates)
    cells = grouped.head(MAX_CELLS + 1).collect(**({"engine": "streaming"} if keyed.implementation.is_polars() else {}))
    require_few_cells(len(cells))
    # Only an Enum has an order of its own: other categories are listed as the engine happened to meet them.
    schema = keyed.collect_schema()
    columns = {
        name: replace(series_labels(cells[key].to_native(), name), declared=schema[key] == nw.Enum)
        for name, key in zip(factors, keys, strict=False)
    }
    return columns, {name: np.asarray(cells[name].cast(nw.Float64).to_numpy()) for name in ("rows", *aggregates)}
