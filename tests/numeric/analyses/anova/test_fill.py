"""Missing plots."""

import json
import math

import numpy as np
import pytest
from tables import residual_ss, rows_of

import nonortho as no


def without(data, *rows):
    return data | {"y": np.where(np.isin(range(len(data["y"])), rows), np.nan, data["y"])}


def test_one_plot_of_randomised_blocks_has_yates_value_and_bias():
    blocks, treatments = 4, 5
    data = without(rows_of(np.ones((blocks, treatments), int)), 7)
    block, treatment, grand = (np.nansum(data["y"][rows]) for rows in (data["A"] == 2, data["B"] == 3, slice(None)))
    value = (blocks * block + treatments * treatment - grand) / ((blocks - 1) * (treatments - 1))
    result = no.fill_missing(data, "y ~ A + B")
    assert dict(result) == {(2, 3): pytest.approx(value)}
    assert no.fill_missing(data, "y ~ B + (1|A)")["3", "2"] == pytest.approx(value)
    assert result.bias["B"] == pytest.approx((block - (treatments - 1) * value) ** 2 / (treatments * (treatments - 1)))
    assert result.bias["Residual"] == 0
    assert result.filled.df == result.exact.df == {"A": 3, "B": 4, "Residual": 11}
    assert dict(result.exact.ss) == pytest.approx(dict(no.anova(data, "y ~ A + B").ss))
    assert result.filled.f["B"] == pytest.approx(result.filled.ss["B"] / 4 / result.exact.ms["Residual"])
    assert result.filled.p["B"] < result.exact.p["B"]
    assert "exact SS  filled SS" in str(result)
    assert json.loads(result.render("json"))["missing_values"] == [[2, 3, pytest.approx(value)]]


def test_one_plot_of_a_latin_square():
    data = rows_of(np.ones((5, 5), int))
    data = without(data | {"C": (data["A"] + data["B"]) % 5}, 0)
    totals = sum(np.nansum(data["y"][data[factor] == data[factor][0]]) for factor in "ABC")
    assert no.fill_missing(data, "y ~ A + B + C")[1, 1, 2] == pytest.approx(
        (5 * totals - 2 * np.nansum(data["y"])) / 12
    )


def test_blanks_in_one_cell_share_its_mean_and_each_cost_a_df():
    data = without(rows_of([4, 3]), 0, 1)
    result = no.fill_missing(data, "y ~ A")
    assert dict(result) == {1: pytest.approx(data["y"][2:4].mean())}
    assert result.filled.df["Residual"] == 3
    assert list(result.to_pandas().index) == [1]


def test_a_plot_that_cannot_be_estimated_keeps_its_row():
    whole = rows_of(np.ones((3, 3), int))
    result = no.fill_missing(without(whole, 0, 1, 2, 4), "y ~ A + B")
    assert [math.isnan(value) for value in result.values()] == [True, True, True, False]
    assert "Not estimable, and left out of the filled table: (1, 1), (1, 2) and (1, 3)" in " ".join(result.notes)
    observed = {name: column[[3, 5, 6, 7, 8]] for name, column in whole.items()}
    assert result.filled.ss["Residual"] == pytest.approx(residual_ss(observed, ["A", "B"]))
    assert math.isnan(no.fill_missing(without(whole, 4), "y ~ A*B")[2, 2])


def test_nothing_to_fill():
    result = no.fill_missing(rows_of([[2, 1], [1, 1]]), "y ~ A + B")
    assert len(result) == 0
    assert "nothing to fill" in str(result)
    with pytest.raises(no.InputError, match="needs a factor"):
        no.fill_missing(rows_of([2]), "y ~ 1")
