"""The cells of a lazy frame, from one aggregation in its own engine."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import reduce

import narwhals as nw
import numpy as np

from derive.base.errors import InputError, cell_text
from derive.frames.lazy import LazyFrame, Query, collect_cells, key_names
from derive.model.computed import Computed, evaluate, inputs
from numeric.data.covariates import CrossMoments, pairs
from numeric.data.group_moments import GroupMoments
from numeric.data.response import EXACT, MAX_MAGNITUDE, typical
from numeric.data.transforms import UNDEFINED

_PEEK = 101
# Dask finds a variance as Σy² − (Σy)²/n, as may other engines. Past this ratio of the two, too few digits are right.
_MAX_CANCELLATION = 1e5
_SIGNS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


def lazy_moments(
    frame: LazyFrame, positions: Mapping[str, int], names: Sequence[str]
) -> tuple[GroupMoments, list[float]]:
    """The groups, and the centres that were taken off the response and the covariates, which follow it in `names`."""
    aliases = [f"v{index}" for index in range(len(names))]
    keyed = frame.keyed(positions, **{v: _numbers(frame, name) for v, name in zip(aliases, names, strict=True)})
    if len(names) > 1:
        is_complete = nw.all_horizontal(*(~nw.col(v).is_null() for v in aliases), ignore_nulls=True)
        keyed = keyed.with_columns(**{v: nw.when(is_complete).then(nw.col(v)) for v in aliases})
    first = keyed.select(aliases).drop_nulls().head(_PEEK).collect()
    centres, deviations = zip(*(_deviation(v, first[v].to_list(), first.schema[v]) for v in aliases), strict=True)
    keyed = keyed.with_columns(**dict(zip(aliases, deviations, strict=True)))

    # DuckDB 1 fails on the variance of an infinite value, before the cell that holds it could be named.
    y = nw.col(aliases[0])
    guarded = keyed.with_columns(usable=nw.when(y.abs() <= MAX_MAGNITUDE).then(y))
    ends = {f"{end}_{v}": getattr(nw.col(v), end)() for v in aliases for end in ("min", "max")}
    columns, found = collect_cells(
        frame, guarded, positions, n=y.count(), mean=y.mean(), var=nw.col("usable").var(), **ends
    )
    counts = found["n"].astype(np.int64)
    for v, name in zip(aliases[::-1], names[::-1], strict=True):
        low, high = (np.where(counts > 0, found[f"{end}_{v}"], 0) for end in ("min", "max"))
        if (extreme := np.maximum(high, -low) > MAX_MAGNITUDE).any():
            cell = cell_text(column.values[column.codes[np.argmax(extreme)]] for column in columns.values())
            if isinstance(name, Computed):
                raise InputError(f"{name} has no value, or too large a one, in a row of cell {cell}. {UNDEFINED}")
            raise InputError(
                f"The {'covariate' if name in names[1:] else 'response'} {name!r} is infinite, or too large to square, "
                f"in a row of cell {cell}. Filter such rows out of the query, or rescale it."
            )
    means = np.where(low == high, low, found["mean"])
    squares = np.where(low == high, 0, np.nan_to_num(found["var"]) * (counts - 1))
    is_stable = keyed.implementation.is_polars() or keyed.implementation.is_duckdb()
    is_cancelled = not is_stable and (counts * means**2)[low < high].sum() > _MAX_CANCELLATION * squares.sum()
    # No engine has a stable sum of products that Narwhals can ask for.
    if is_cancelled or len(names) > 1:
        return _second_pass(frame, keyed, positions, aliases), list(centres)
    return GroupMoments(columns, counts, means, squares, int(found["rows"].sum() - counts.sum())), list(centres)


def is_held_exactly(frame: LazyFrame, name: str) -> bool:
    """Whether a column is of integers or decimals, which lose no digit to their centre."""
    if isinstance(name, Computed):
        return False
    kind = frame.schema[frame.names[frame.find(name)]]
    return bool(kind.is_integer() or kind.is_decimal())


def _numbers(frame: LazyFrame, name: str) -> nw.Expr:
    """A column, with null for a blank. A computed one is infinite where its columns give it no value."""
    if isinstance(name, Computed):
        columns = {leaf: _numbers(frame, leaf).cast(nw.Float64) for leaf in inputs(name)}
        zero = reduce(operator.add, (column * 0 for column in columns.values()))
        value = evaluate(name.tree, lambda leaf: columns[leaf] if isinstance(leaf, str) else zero + leaf, _apply)
        is_known = nw.all_horizontal(*(~column.is_null() for column in columns.values()), ignore_nulls=True)
        return nw.when(is_known).then(nw.when(~value.is_nan()).then(value).fill_null(math.inf))
    label = frame.names[frame.find(name)]
    kind, column = frame.schema[label], nw.col(label)
    if not (kind.is_numeric() or kind == nw.Boolean):
        raise InputError(f"The column {label!r} is of type {kind}, not numbers. Cast it to a float in the query.")
    if is_held_exactly(frame, name):
        return column
    return nw.when(~column.cast(nw.Float64).is_nan()).then(column.cast(nw.Float64))


def _apply(name: str, x: nw.Expr, other: nw.Expr | None = None) -> nw.Expr:
    """Null where there is no value, as some engines would stop there with an error of their own."""
    if other is not None:
        if name == "/":
            return x / nw.when(other != 0).then(other)
        return x**other if name == "^" else _SIGNS[name](x, other)
    if name == "log1p":
        return _apply("log", x + 1)
    if name.startswith("log"):
        return nw.when(x > 0).then(x).log(float(name[3:] or math.e))
    return nw.when(x >= 0).then(x).sqrt() if name == "sqrt" else x.exp() if name == "exp" else x.abs()


def _deviation(alias: str, first: list[Decimal], kind: nw.dtypes.DType) -> tuple[float, nw.Expr]:
    """A centre, from a glance at the `first` rows, and the column less it."""
    y, floats = nw.col(alias), np.array(first, float)
    centre = typical(floats[np.isfinite(floats)]) or 0.0
    if kind.is_decimal() and first:
        # The engine takes off a decimal exactly. What is left is its small gap from the centre.
        near = first[floats.tolist().index(centre)]
        return centre, (y - nw.lit(near)).cast(nw.Float64) + float(EXACT.subtract(near, Decimal(centre)))
    if kind.is_integer() and abs(centre) > 2**52:
        # Each of the two parts has few enough digits for a float, and neither difference can overflow.
        return centre, ((y - y % 2**30).cast(nw.Float64) - centre) + (y % 2**30).cast(nw.Float64)
    return centre, y.cast(nw.Float64) - centre


def _second_pass(frame: LazyFrame, keyed: Query, positions: Mapping[str, int], aliases: Sequence[str]) -> GroupMoments:
    """For cells far apart and each tight: measure every row from its own cell's least values."""
    keys = key_names(len(positions))
    origins = keyed.group_by(keys).agg(**{f"origin_{v}": nw.col(v).min() for v in aliases})
    # A row with no level finds no partner, but it still has its response.
    gaps = {v: nw.col(v) - nw.col(f"origin_{v}").fill_null(0) for v in aliases}
    products = {f"{i}_{j}": nw.col(aliases[i]) * nw.col(aliases[j]) for i, j in pairs(len(aliases))}
    joined = keyed.join(origins, on=keys, how="left").with_columns(**gaps).with_columns(**products)
    averages = {f"mean_{name}": nw.col(name).mean() for name in (*aliases, *products)}
    least = {f"low_{v}": nw.col(f"origin_{v}").min() for v in aliases}
    columns, found = collect_cells(frame, joined, positions, n=nw.col(aliases[0]).count(), **averages, **least)
    counts = found["n"].astype(np.int64)
    shifts, lows = (np.nan_to_num([found[f"{kind}_{v}"] for v in aliases]) for kind in ("mean", "low"))
    sums = {
        (i, j): counts * (np.nan_to_num(found[f"mean_{i}_{j}"]) - shifts[i] * shifts[j]) for i, j in pairs(len(aliases))
    }
    means, blanks = lows + shifts, int(found["rows"].sum() - counts.sum())
    moments = GroupMoments(columns, counts, means[0], np.maximum(sums.pop((0, 0)), 0), blanks)
    if len(aliases) == 1:
        return moments
    with_response = np.array([sums.pop((i, 0)) for i in range(1, len(aliases))])
    return replace(moments, crossed=CrossMoments(means[1:], with_response, np.array(list(sums.values()))))
