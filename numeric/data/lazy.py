"""The cells of a lazy frame, from one aggregation in its own engine."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw
import numpy as np

from derive.base.errors import InputError, cell_text
from derive.frames.lazy import LazyFrame, collect_cells, key_names
from numeric.data.moments import Moments
from numeric.data.response import MAX_MAGNITUDE, typical

_PEEK = 101
# Dask finds a variance as Σy² − (Σy)²/n, as may other engines. Past this ratio of the two, too few digits are right.
_MAX_CANCELLATION = 1e5


def lazy_moments(frame: LazyFrame, positions: Mapping[str, int], response: int) -> tuple[Moments, float]:
    """The groups, and the centre that was taken off. The centre comes from a glance at the first rows."""
    name = frame._names[response]
    kind = frame.schema[name]
    if not (kind.is_numeric() or kind == nw.Boolean):
        raise InputError(f"The response {name!r} is of type {kind}, not numbers. Cast it to a float in the query.")
    keyed = frame.keyed(positions, y=nw.col(name).cast(nw.Float64))
    y = nw.col("y")
    keyed = keyed.with_columns(y=nw.when(~y.is_nan()).then(y))
    first = keyed.select("y").drop_nulls().head(_PEEK).collect()["y"].to_numpy()
    centre = typical(first[np.isfinite(first)]) or 0.0
    keyed = keyed.with_columns(y=y - centre)

    # DuckDB 1 fails on the variance of an infinite value, before the cell that holds it could be named.
    guarded = keyed.with_columns(usable=nw.when(y.abs() <= MAX_MAGNITUDE).then(y))
    moments = {"n": y.count(), "mean": y.mean(), "var": nw.col("usable").var(), "low": y.min(), "high": y.max()}
    columns, found = collect_cells(guarded, list(positions), **moments)
    counts = found["n"].astype(np.int64)
    low, high = (np.where(counts > 0, found[end], 0) for end in ("low", "high"))
    if (extreme := np.maximum(high, -low) > MAX_MAGNITUDE).any():
        cell = cell_text(column.values[column.codes[np.argmax(extreme)]] for column in columns.values())
        raise InputError(
            f"The response {name!r} is infinite, or too large to square, in a row of cell {cell}. "
            "Filter such rows out of the query, or rescale it."
        )
    means = np.where(low == high, low, found["mean"])
    squares = np.where(low == high, 0, np.nan_to_num(found["var"]) * (counts - 1))
    is_stable = keyed.implementation.is_polars() or keyed.implementation.is_duckdb()
    if not is_stable and (counts * means**2)[low < high].sum() > _MAX_CANCELLATION * squares.sum():
        return _second_pass(keyed, positions), centre
    return Moments(columns, counts, means, squares, int(found["rows"].sum() - counts.sum())), centre


def _second_pass(keyed: Any, positions: Mapping[str, int]) -> Moments:
    """For cells far apart and each tight: measure every row from its own cell's least value."""
    keys, y, origin = key_names(len(positions)), nw.col("y"), nw.col("origin")
    joined = keyed.join(keyed.group_by(keys).agg(origin=y.min()), on=keys, how="left").with_columns(y=y - origin)
    columns, found = collect_cells(joined, list(positions), n=y.count(), mean=y.mean(), var=y.var(), low=origin.min())
    counts = found["n"].astype(np.int64)
    means, squares = np.nan_to_num(found["low"] + found["mean"]), np.nan_to_num(found["var"]) * (counts - 1)
    return Moments(columns, counts, means, squares, int(found["rows"].sum() - counts.sum()))
