"""The df add up, or a note says where the rest went, and its advice works. The values are R's."""

from itertools import product

import numpy as np
import pytest
from slipped import columns, follow, note

import nonortho as no

# Yates's peas, R's npk: N, P and K of each plot, with its yield. Each line is a block.
BLOCKS = [
    "011 49.5  110 62.8  000 46.8  101 57.0",
    "100 59.8  111 58.5  001 55.5  010 56.0",
    "010 62.8  111 55.8  100 69.5  001 55.0",
    "100 62.0  111 48.8  001 45.5  010 44.2",
    "110 52.0  000 51.5  101 49.8  011 48.8",
    "101 57.2  110 59.0  011 53.2  000 56.0",
]
NPK = " ".join(BLOCKS).split()
PEAS = {
    "block": np.repeat(range(6), 4),
    **{factor: [plot[place] for plot in NPK[::2]] for place, factor in enumerate("NPK")},
    "yield": list(map(float, NPK[1::2])),
}


@pytest.mark.parametrize("method", ["type2", "type3"])
def test_an_added_control_gets_the_formula_that_tests_it(method):
    data = columns("added_control")
    advice = note(no.anova(data, "y ~ block + form*dose", method), "The df add up to 13 of 14")
    assert "form dust and spray; form none" in advice and "`part`" in advice
    shown = follow(advice, data | {"part": [form == "none" for form in data["form"]]})
    assert (shown.ss["part"], shown.f["part"]) == pytest.approx((63.24267, 251.63), rel=2e-5)
    assert sum(shown.df.values()) == 14 and not any("add up" in text for text in shown.notes)


@pytest.mark.parametrize("formula", ["yield ~ N*P*K + (1|block)", "yield ~ (1|block) + N*P*K", "yield ~ block + N*P*K"])
@pytest.mark.parametrize("method", ["type2", "type3"])
def test_a_term_confounded_with_blocks_gets_the_call_that_tests_it(formula, method):
    result = no.anova(PEAS, formula, method)
    tested = follow(note(result, "N:P:K is confounded with block"), PEAS)
    assert (tested.df["N:P:K"], tested.den_df["N:P:K"]) == (1, 4)
    assert tested.f["N:P:K"] == pytest.approx(0.4832, abs=5e-5)
    assert not any("write it before" in text for text in result.notes)


def test_aliases_in_a_fraction_are_named():
    a, b = np.array(list(product([0, 1], repeat=2)) * 3).T
    result = no.anova({"a": a, "b": b, "c": a ^ b, "y": np.sin(np.arange(12))}, "y ~ a*b + c")
    assert result.df["a:b"] == 0 and "Drop one of" in note(result, "a:b is confounded with c")


def test_a_margin_that_was_left_out_is_advised():
    a, b, c = np.array(list(product([0, 1, 2], [0, 1], [0, 1])) * 2).T
    data = {"a": a, "b": b, "c": c, "y": np.sin(np.arange(24))}
    assert sum(follow(note(no.anova(data, "y ~ a:b + a:c"), "share 2 df"), data).df.values()) == 23


@pytest.mark.parametrize("method", ["type1", "type2", "type3", "henderson1"])
def test_on_random_designs_the_df_add_up_or_a_note_says_so(method):
    random, noted = np.random.default_rng(3), 0
    for _ in range(25):
        data = {factor: random.integers(4, size=14) for factor in "abc"} | {"y": random.normal(size=14)}
        result = no.anova(data, "y ~ (1|a) + (1|b) + (1|c) + (1|a:b)", method)
        total = sum(result.df.values())
        assert any(f"The df add up to {total} of 13" in text for text in result.notes) == (total != 13)
        noted += total != 13
    assert (noted == 0) == (method in ("type1", "henderson1"))
