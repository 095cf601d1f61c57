"""The cells of a lazy frame, from one aggregation in its own engine."""

from collections.abc import Mapping
from decimal import Decimal

import narwhals as nw
import numpy as np

from derive.base.errors import InputError, cell_text
from derive.frames.lazy import LazyFrame, Query, collect_cells, key_names
from numeric.data.group_moments import GroupMoments
from numeric.data.response import EXACT, MAX_MAGNITUDE, typical

_PEEK = 101
# Dask finds a variance as Σy² − (Σy)²/n, as may other engines. Past this ratio of the two, too few digits are right.
_MAX_CANCELLATION = 1e5


def lazy_moments(frame: LazyFrame, positions: Mapping[str, int], response: int) -> tuple[GroupMoments, float]:
    """The groups, and the centre that was taken off. The centre comes from a glance at the first rows."""
    name = frame.names[response]
    kind = frame.schema[name]
    if not (kind.is_numeric() or kind == nw.Boolean):
        raise InputError(f"The response {name!r} is of type {kind}, not numbers. Cast it to a float in the query.")
    keyed, y = frame.keyed(positions, y=nw.col(name)), nw.col("y")
    if not (kind.is_integer() or kind.is_decimal()):
        keyed = keyed.with_columns(y=y.cast(nw.Float64)).with_columns(y=nw.when(~y.is_nan()).then(y))
    first = keyed.select("y").drop_nulls().head(_PEEK).collect()["y"].to_list()
    floats = np.array(first, float)
    centre = typical(floats[np.isfinite(floats)]) or 0.0
    if kind.is_decimal() and first:
        # The engine takes off a decimal exactly. What is left is its small gap from the centre.
        near = first[floats.tolist().index(centre)]
        deviation = (y - nw.lit(near)).cast(nw.Float64) + float(EXACT.subtract(near, Decimal(centre)))
    elif kind.is_integer() and abs(centre) > 2**52:
        # Each of the two parts has few enough digits for a float, and neither difference can overflow.
        deviation = ((y - y % 2**30).cast(nw.Float64) - centre) + (y % 2**30).cast(nw.Float64)
    else:
        deviation = y.cast(nw.Float64) - centre
    keyed = keyed.with_columns(y=deviation)

    # DuckDB 1 fails on the variance of an infinite value, before the cell that holds it could be named.
    guarded = keyed.with_columns(usable=nw.when(y.abs() <= MAX_MAGNITUDE).then(y))
    moments = {"n": y.count(), "mean": y.mean(), "var": nw.col("usable").var(), "low": y.min(), "high": y.max()}
    columns, found = collect_cells(frame, guarded, positions, **moments)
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
        return _second_pass(frame, keyed, positions), centre
    return GroupMoments(columns, counts, means, squares, int(found["rows"].sum() - counts.sum())), centre


def _second_pass(frame: LazyFrame, keyed: Query, positions: Mapping[str, int]) -> GroupMoments:
    """For cells far apart and each tight: measure every row from its own cell's least value."""
    keys, y, origin = key_names(len(positions)), nw.col("y"), nw.col("origin")
    joined = keyed.join(keyed.group_by(keys).agg(origin=y.min()), on=keys, how="left")
    # A row with no level finds no partner, but it still has its response.
    joined = joined.with_columns(y=y - origin.fill_null(0))
    columns, found = collect_cells(frame, joined, positions, n=y.count(), mean=y.mean(), var=y.var(), low=origin.min())
    counts = found["n"].astype(np.int64)
    means, squares = np.nan_to_num(found["low"] + found["mean"]), np.nan_to_num(found["var"]) * (counts - 1)
    return GroupMoments(columns, counts, means, squares, int(found["rows"].sum() - counts.sum()))
