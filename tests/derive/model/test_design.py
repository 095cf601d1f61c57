import dataclasses

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sympy

import nonortho as no

COUNTS = [[0, 1, 1], [2, 2, 2], [3, 3, 3]]


def test_cells_are_found_by_label():
    design = no.Design(COUNTS, factors=["sire", "ration"], levels={"ration": ["lo", "mid", "hi"]})
    assert (design.n[1, "lo"], design.n["3", "hi"]) == (0, 3)
    assert design.mean[2, "mid"] == sympy.Symbol("ybar22")
    assert design.empty == ((1, "lo"),)
    assert design.counts.tolist() == COUNTS


def test_symbols_stay_distinct_past_nine_levels():
    design = no.Design.symbolic((11, 12))
    assert len(set(design.n.values())) == 132
    assert design.n[1, 12] == sympy.Symbol("n_1_12")


@pytest.mark.parametrize("counts", [np.array(COUNTS), np.array(COUNTS, float), sympy.Matrix(COUNTS)])
def test_any_array_gives_the_same_design(counts):
    assert no.Design(counts) == no.Design(COUNTS)


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ([[1, -2], [1, 1]], r"\(1, 2\) is negative"),
        ([[1, 1], [1.5, 1]], r"\(2, 1\) is fractional"),
        (np.array([[1, 1], [1, np.nan]]), r"\(2, 2\) is NaN"),
        ([[1, sympy.Rational(1, 2)], [1, 1]], "fractional"),
        ([[1, -sympy.Symbol("n")], [1, 1]], "negative"),
        ([[1, 2, 3], [1, 2]], "ragged: row 1 has 3 entries, but row 2 has 2"),
        ([[1, 2], 3], "ragged"),
        ([[1, 0], [2, 0]], "Level 2 of B has no data"),
        ([[1, "__import__('os')"], [1, 1]], "is the text"),
        ([[1, None], [1, 1]], "not a number"),
        ([[1, 10**30], [1, 1]], "limit"),
        ([], "no cells"),
        ("1 2; 3 4", "not a str"),
    ],
)
def test_bad_counts_are_named(counts, cause):
    with pytest.raises(no.InputError, match=cause):
        no.Design(counts)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: no.Design(COUNTS, factors=["a"]), "2 dimensions"),
        (lambda: no.Design(COUNTS, factors=["a", "a"]), "Two factors"),
        (lambda: no.Design(COUNTS).n[0, 1], "no level of A called 0"),
        (lambda: no.Design(COUNTS).mean[1, 1], "is empty"),
        (lambda: no.Design.symbolic((3, 3), empty=[(4, 1)]), "no level of A called 4"),
        (lambda: no.Design.symbolic((1000, 1000)), "limited"),
    ],
)
def test_misuse_is_named(call, cause):
    with pytest.raises(no.InputError, match=cause):
        call()


def test_a_design_is_frozen():
    design = no.Design(COUNTS)
    with pytest.raises(dataclasses.FrozenInstanceError):
        design.factors = ("X", "Y")
    design.counts[0, 0] = 9
    assert design.n[1, 1] == 0


DOSES = pd.DataFrame({"dose": [0, 0, 0, 1, 1, 2], "day": [1, 2, 2, 1, 2, 1], "y": [4, 2, 5, 1, 3, 6]})


def test_a_shape_may_hold_sympys_integers():
    assert no.Design.symbolic((sympy.Integer(3), 2)).shape == (3, 2)


def test_a_crosstab_brings_its_labels():
    design = no.Design(pd.crosstab(DOSES.dose, DOSES.day))
    assert design == no.Design.from_data(DOSES, ["dose", "day"])
    assert (design.n[0, 2], design.n[2, 2]) == (2, 0)
    assert no.Design(DOSES.dose.value_counts()).n[0] == 3
    assert no.Design(pd.DataFrame([[1, 2], [3, 4]])).n[1, 2] == 2


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        (DOSES, "frame of data"),
        (DOSES[DOSES.y > 2], "frame of data"),
        (pl.from_pandas(DOSES), "frame of data"),
        (DOSES.groupby(["dose", "day"]).size(), "unstack"),
        (pd.crosstab(DOSES.dose, DOSES.day, margins=True), "margin of totals"),
    ],
)
def test_a_frame_is_not_taken_for_counts(counts, cause):
    with pytest.raises(no.InputError, match=cause):
        no.ems(counts)
