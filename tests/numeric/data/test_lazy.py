"""Lazy frames are aggregated by their own engines, and keep their digits."""

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster

import nonortho as no
from numeric.data import summarise

# The plugin that silences this needs a newer Narwhals than the oldest that we support.
pytestmark = pytest.mark.filterwarnings("ignore:Dask support is moving:FutureWarning")

ENGINES = {
    "polars": lambda rows: pl.from_pandas(rows, nan_to_null=False).lazy(),
    "duckdb": duckdb.from_df,
    "dask": lambda rows: dd.from_pandas(rows, npartitions=3),
}


def noisy_rows(gap=0.0):
    """The rows, with a response of 1e9 plus noise, and the noise alone."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"a": rng.integers(4, size=3000), "b c": rng.choice(["u", "v", "w"], 3000)})
    # Multiples of 2⁻²⁰ are held exactly beside 1e9.
    noise = pd.Series(np.round(rng.normal(size=3000) * 2**20) / 2**20).mask(lambda noise: noise.index < 150)
    return rows.assign(y=1e9 + gap * rows.a + noise), noise


def check(lazy, rows, noise, gap=0.0):
    cells = summarise(lazy, "y", ["a", "b c"])
    groups = noise.groupby([rows.a, rows["b c"]])
    assert cells.design.levels == ((0, 1, 2, 3), ("u", "v", "w"))
    assert cells.design.cell_counts.tolist() == groups.count().tolist()
    assert cells.within == pytest.approx(((noise - groups.transform("mean")) ** 2).sum(), rel=1e-7 if gap else 1e-12)
    assert cells.notes == ("150 rows with no value of y were left out.",)
    if not gap:
        assert cells.means + (cells.centre - 1e9) == pytest.approx(groups.mean().to_numpy(), abs=1e-12)


@pytest.mark.parametrize("gap", [0.0, 1e8])
@pytest.mark.parametrize("engine", ENGINES)
def test_a_large_response_keeps_its_digits(engine, gap):
    rows, noise = noisy_rows(gap)
    check(ENGINES[engine](rows), rows, noise, gap)


def test_on_a_local_dask_cluster():
    rows, noise = noisy_rows()
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster):
        check(ENGINES["dask"](rows), rows, noise)


@pytest.mark.parametrize("engine", ENGINES)
def test_only_the_cells_are_collected(engine, monkeypatch):
    import narwhals as nw

    sizes, collect = [], nw.LazyFrame.collect

    def measured(query, **options):
        frame = collect(query, **options)
        sizes.append(len(frame))
        return frame

    monkeypatch.setattr(nw.LazyFrame, "collect", measured)
    lazy = ENGINES[engine](noisy_rows()[0])
    summarise(lazy, "y", ["a"])
    assert no.Design.from_data(lazy, ["b c"]).cell_counts.sum() == 3000
    assert sizes == [101, 4, 3]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("y", "message"), [([1, 2, np.inf], r"infinite.*cell \(2\)"), (["1", "2", "x"], "not numbers")]
)
def test_a_bad_response_is_refused(engine, y, message):
    with pytest.raises(no.InputError, match=message):
        summarise(ENGINES[engine](pd.DataFrame({"a": [1, 2, 2], "y": y})), "y", ["a"])


def test_dask_without_its_plugin_says_what_to_install(monkeypatch):
    monkeypatch.setattr("narwhals.from_native", lambda data, pass_through: data)
    with pytest.raises(no.InputError, match="pip install narwhals-dask"):
        no.Design.from_data(ENGINES["dask"](pd.DataFrame({"a": [1, 2]})), ["a"])


def test_a_declared_order_survives_the_engine():
    rows = pd.DataFrame({"a": pd.Categorical(["high", "low"], ["low", "mid", "high"], ordered=True)})
    enum = pl.LazyFrame({"a": ["high", "low"]}, schema={"a": pl.Enum(["low", "mid", "high"])})
    for lazy in (enum, ENGINES["duckdb"](rows), ENGINES["dask"](rows)):
        assert no.Design.from_data(lazy, ["a"]).levels == (("low", "high"),)
