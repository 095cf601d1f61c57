"""Cell summaries give what their observations would."""

import numpy as np
import pandas as pd
import pytest
from known import PAPERS

import nonortho as no
from numeric.data import observations, summarise

PIGS = pd.read_csv(PAPERS / "pigs.csv")
CELLS = PIGS.groupby(["sire", "ration"])["gain"].agg(
    n="count", total="sum", mean="mean", sd="std", raw=lambda gain: (gain**2).sum()
)
RAW = int((PIGS.gain**2).sum())


@pytest.mark.parametrize("factors", [["ration", "sire"], ["sire"], []])
@pytest.mark.parametrize("location", [{"total": "total"}, {"mean": "mean"}])
@pytest.mark.parametrize("spread", [{"sd": "sd"}, {"sum_of_squares": "raw"}, {"sum_of_squares": RAW}])
def test_rows_are_pooled_into_the_cells_of_the_factors(factors, location, spread):
    cells = summarise(no.Summary(CELLS, count="n", **location, **spread), "y", factors)
    groups = PIGS.groupby(factors or (lambda _: 0))["gain"]
    assert cells.design.cell_counts.tolist() == groups.size().tolist()
    assert cells.means + cells.centre == pytest.approx(groups.mean().to_numpy())
    assert cells.within == pytest.approx(((PIGS.gain - groups.transform("mean")) ** 2).sum())


def test_a_file_of_summaries_keeps_its_digits(tmp_path):
    path = tmp_path / "cells.csv"
    path.write_text("a;n;total\nx;2;2000000000,3\ny;0;\nz;1;1000000000,4\n")
    raw = "3000000001400000000.21"
    summary = no.Summary(no.read(path), count="n", total="total", sum_of_squares=raw)
    cells = summarise(summary, None, ["a"])
    assert cells.design == no.Design.from_data(summary, ["a"]) == no.Design([2, 1], ["a"], [["x", "z"]])
    assert (cells.within, np.diff(cells.means)[0]) == pytest.approx((0.005, 0.25), rel=1e-13)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"sum_of_squares": 10}, "at least 26.*raw sum"),
        ({}, {"sum_of_squares": float("nan")}, "finite number"),
        ({"n": [1, 1]}, {"sum_of_squares": 30}, "exactly 13"),
        ({}, {"sum_of_squares": "sd"}, "Row 1 of column 'sd'.*at least 8"),
        ({}, {}, "how the observations vary"),
        ({}, {"sd": "sd", "sum_of_squares": 30}, "only one"),
        ({}, {"sd": "sd", "total": "mean"}, "either"),
        ({}, {"sd": 1.5}, "name of a column"),
        ({"n": [2, 2.5]}, {"sd": "sd"}, "Row 2 of column 'n'.*whole number"),
        ({"n": [2, -1]}, {"sd": "sd"}, "whole number"),
        ({"n": [2, 0]}, {"sd": "sd"}, "count is 0"),
        ({"mean": [2, None]}, {"sd": "sd"}, "blank, but that row's count is 2"),
        ({"sd": [1, None]}, {"sd": "sd"}, "needs a standard deviation"),
        ({"sd": [1, -1]}, {"sd": "sd"}, "0 or more"),
        ({"a": [1, None]}, {"sum_of_squares": 30}, "lacks a level"),
    ],
)
def test_impossible_summaries_are_refused(changes, options, message):
    cells = {"a": [1, 2], "n": [2, 2], "mean": [2, 3], "sd": [1, 1]} | changes
    with pytest.raises(no.InputError, match=message):
        summarise(no.Summary(cells, count="n", mean="mean", **options), "y", ["a"])


def test_a_summary_has_no_observations():
    with pytest.raises(no.InputError, match="not a Summary"):
        observations(no.Summary(CELLS, count="n", mean="mean", sd="sd"), "y", ["sire"])
