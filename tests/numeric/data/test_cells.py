"""Rows in memory become cells."""

import datetime
from collections import defaultdict
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nonortho as no
from numeric.data import observations, summarise

KINDS = {
    "dict": dict,
    "records": lambda data: [dict(zip(data, row, strict=True)) for row in zip(*data.values(), strict=True)],
    "pandas": pd.DataFrame,
    "pandas-nullable": lambda data: pd.DataFrame(data).convert_dtypes(),
    "pandas-series": lambda data: dict(pd.DataFrame(data).items()),
    "polars": pl.DataFrame,
    "polars-lazy": pl.LazyFrame,
    "arrow": pa.table,
    "arrow-arrays": lambda data: {name: pa.array(column) for name, column in data.items()},
}
GAPPY = {
    "a": ["b10", "b2", "b2", None, "lost", "b10", "b2"],
    "b": [1, 2, 2, 1, 2, None, 10],
    "y": [1.0, 2.0, 4.0, 5.0, None, 7.0, 8.0],
}


def levels(column):
    return no.Design.from_data({"a": column}, ["a"]).levels[0]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_table_gives_the_same_cells(kind):
    cells = summarise(KINDS[kind](GAPPY), "y", ["a", "b"])
    assert cells.design.levels == (("b2", "b10"), (1, 2, 10))
    assert {type(label) for label in cells.design.levels[1]} == {int}
    assert cells.design.counts.tolist() == [[0, 2, 1], [1, 0, 0]]
    assert (cells.means + cells.centre).tolist() == [3, 8, 1]
    assert cells.within == pytest.approx(2)
    assert cells.notes == (
        "1 row with no value of y was left out.",
        "1 row with no level of a was left out.",
        "1 row with no level of b was left out.",
        "Levels of a with no usable row were left out: lost.",
    )
    assert no.Design.from_data(KINDS[kind](GAPPY), ["a"]).counts.tolist() == [3, 2, 1]


@given(
    st.lists(st.tuples(st.sampled_from([-3, 0, 7, 10**9]), st.sampled_from("xyz"), st.integers(-99, 99)), min_size=1)
)
def test_cells_match_exact_arithmetic(rows):
    groups = defaultdict(list)
    for a, b, y in rows:
        groups[a, b].append(Fraction(y))
    means = {cell: sum(ys) / len(ys) for cell, ys in sorted(groups.items())}
    a, b, y = map(np.array, zip(*rows, strict=True))
    cells = summarise({"a": a, "b": b, "y": y + 1e9}, "y", ["a", "b"])
    assert cells.design.cells == tuple(means)
    assert cells.means + (cells.centre - 1e9) == pytest.approx([float(mean) for mean in means.values()], abs=1e-12)
    assert cells.within == pytest.approx(float(sum((y - means[c]) ** 2 for c in groups for y in groups[c])), rel=1e-13)
    assert [cells.design.cells[cell] for cell in cells.row_cells] == [row[:2] for row in rows]
    assert (cells.row_values + cells.centre).tolist() == (y + 1e9).tolist()


@pytest.mark.parametrize(
    "ordered",
    [
        (-1, 2, 10),
        (0.0, 0.025, 0.5),
        ("-1", "0.25", "0.5", "2", "10", "1e3"),
        ("01", "1", "2"),
        ("a", "B2", "b10", "C"),
        ("dose 0.25", "dose 0.5", "dose 2", "dose 10"),
        ("1_2", "2_1", "10_1"),
        (False, True),
    ],
)
def test_levels_are_in_their_natural_order_whatever_the_rows(ordered):
    for column in (ordered, ordered[::-1], ordered[1:] + ordered[:1]):
        assert repr(levels(column)) == repr(levels(np.array(column))) == repr(ordered)


def test_labels_are_plain_values():
    assert repr(levels(np.array([0.1, 0.2], np.float32))) == "(0.1, 0.2)"
    assert repr(levels([np.int8(2), 1.0, float("nan")])) == "(1, 2)"
    assert levels([1, "1", "x"]) == ("1", "x")
    days = ["2024-10-01", "2024-02-01"]
    for column in (
        np.array(days, "M8[ns]"),
        pd.Series(pd.to_datetime(days)),
        [*map(datetime.date.fromisoformat, days)],
    ):
        assert levels(column) == ("2024-02-01", "2024-10-01")


def test_a_declared_order_is_kept_and_unused_levels_are_dropped():
    values, declared = ["high", "low", "high"], ["low", "mid", "high"]
    ordered = pd.Series(pd.Categorical(values, declared, ordered=True))
    for column in (pd.Categorical(values, declared), ordered, pl.Series(values, dtype=pl.Enum(declared))):
        assert levels(column) == ("low", "high")
    assert no.Design.from_data(pa.table(pd.DataFrame({"a": ordered})), "a").levels == (("low", "high"),)
    assert levels(pl.Series(["low", "high"], dtype=pl.Categorical)) == ("high", "low")


@pytest.mark.parametrize(
    ("column", "warning"),
    [
        (["Oak", "oak", "elm"], "'Oak'/'oak'"),
        (["oak ", "oak"], "letter case or spacing"),
        (["oak.", "elm", "oak"], "'oak'/'oak.'"),
        (["oak\u200b", "oak"], "letter case or spacing"),
        (["1", "1.0"], "one number"),
        (["1", "2", "l"], "numbers but for 'l'"),
        (np.linspace(0, 1, 30), "continuous"),
    ],
)
def test_levels_that_look_like_slips_are_kept_with_a_note(column, warning):
    design = no.Design.from_data({"a": column}, ["a"])
    assert design.shape == (len(column),)
    assert warning in design.notes[0]


def test_a_column_is_found_in_another_case_only_where_one_matches():
    data = {"Sire": [1, 2], "y": [1, 2], "Y": [5, 9], "ab": [1, 1], "AB": [1, 2]}
    cells = summarise(data, "Y", ["sire"])
    assert (cells.design.factors, (cells.means + cells.centre).tolist()) == (("sire",), [5, 9])
    with pytest.raises(no.InputError, match="fits columns 4"):
        summarise(data, "y", ["Ab"])
    with pytest.raises(no.InputError, match="both name the column"):
        summarise(data, "y", ["sire", "SIRE"])


@pytest.mark.parametrize("kind", [str, Decimal, Fraction])
def test_exact_values_are_centred_before_they_become_floats(kind):
    y = [kind(f"1000000000000.{digit}") for digit in (3, 4, 5, 1, 3)]
    cells = summarise({"a": [1, 1, 1, 2, 2], "y": y}, "y", ["a"])
    assert cells.within == pytest.approx(0.04, rel=1e-14)
    assert cells.means[0] - cells.means[1] == pytest.approx(0.2, rel=1e-14)


def test_huge_integers_and_far_cells_keep_their_digits():
    assert summarise({"y": np.array([1, 2, 3]) + 2**60}, "y", []).within == 2
    assert summarise({"a": [1, 1, 2, 2], "y": [0, 1, 1e12, 1e12 + 1]}, "y", ["a"]).within == 1


def test_equal_values_give_exactly_no_spread():
    assert summarise({"a": [1] * 3 + [2] * 7, "y": [0.1] * 3 + [0.7] * 7}, "y", ["a"]).within == 0


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"a": [1, 2], "y": [1, np.inf]}, "Row 2 of column 'y'.*infinite"),
        ({"a": [1, 2], "y": ["1", "<0.5"]}, "Row 2 of column 'y'.*'<0.5'"),
        ({"a": [1, 2], "y": ["1", "1_0"]}, "not a number"),
        ({"a": [1, 2], "y": np.array([1j, 2])}, "not a number"),
        ({"a": [1, 2], "y": [1, 1e200]}, "too large"),
        ({"a": [1, 2], "y": [1e-200, 2e-200]}, "too little"),
        ({"a": [1, 2], "y": [None, None]}, "No row.*complete"),
        ({"a": [], "y": []}, "no rows"),
        (pd.DataFrame({"a": [], "y": []}), "no rows"),
        ({"a": [1], "y": [1, 2]}, "same length"),
        ({"a": 1, "y": [1]}, "not a list"),
        ({"a": [[1], [2]], "y": [1, 2]}, "nested"),
        (pl.DataFrame({"a": [[1], [2]], "y": [1, 2]}), "nested"),
        ({"aa": [1], "y": [1]}, "no column 'a'"),
        (pd.DataFrame([[1, 2, 3]], columns=["a", "y", "y"]), "name of its own"),
        ("pigs.csv", r"read\(path\)"),
        (np.ones((2, 2)), "ndarray"),
    ],
)
def test_bad_data_are_refused_with_the_cause(data, message):
    with pytest.raises(no.InputError, match=message):
        summarise(data, "y", ["a"])


def test_a_continuous_factor_is_refused_but_many_small_classes_are_not():
    row = np.random.default_rng(1).permutation(60_000)
    data = {"y": row * 1.0, "x": row // 3 / 7, "row": row, "a": row // 600, "b": row // 20, "id": row // 2}
    for name in ("x", "row"):
        with pytest.raises(no.InputError, match=f"{name} has .* different values.*covariates"):
            summarise(data, "y", ["a", name])
    assert no.Design.from_data({"b": [f"{r // 100}.{r // 4 % 25}" for r in row]}, "b").shape == (15_000,)
    cells = summarise(data, "y", ["a", "b", "id"])
    assert (cells.design.shape, cells.within, cells.notes) == ((100, 3000, 30_000), 15_000, ())


def test_a_rounded_measurement_gets_a_warning_however_many_the_rows():
    x = np.random.default_rng(0).normal(50, 10, 20_000).round(1)
    assert "continuous" in no.Design.from_data({"x": x}, "x").notes[0]


def test_many_factors_do_not_overflow_the_keys():
    codes = np.random.default_rng(2).integers(50, size=(300, 20))
    design = no.Design.from_data({f"f{at}": codes[:, at] for at in range(20)}, [f"f{at}" for at in range(20)])
    assert design.cells == tuple(sorted(map(tuple, codes.tolist())))


def test_observations_keep_the_blank_rows():
    rows = observations(GAPPY, "y", ["a", "b"])
    assert rows.levels == (("b2", "b10", "lost"), (1, 2, 10))
    assert rows.codes.tolist() == [[1, 0], [0, 1], [0, 1], [2, 1], [0, 2]]
    np.testing.assert_array_equal(rows.values + rows.centre, [1, 2, 4, np.nan, 8])
