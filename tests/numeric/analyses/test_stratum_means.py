"""Means and comparisons of repeated measures. The values are those of R's aov and emmeans."""

import json
import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from known import PAPERS
from slipped import columns, note

import nonortho as no


def test_each_comparison_has_the_error_of_its_stratum():
    result = no.repeated_measures(columns("labels_restart"), "y", "id", between="g", within="t")
    groups, times = result.pairwise("g")["drug", "placebo"], result.pairwise("t")[1, 3]
    assert (groups.estimate, groups.se, groups.df) == pytest.approx((4.283333333, 1.409826624, 10))
    assert groups.p == pytest.approx(0.012501, abs=1e-6)
    assert (times.estimate, times.se, times.df) == pytest.approx((-1.875, 0.4660412476, 20))
    mean = result.lsmeans("g:t")["drug", 1]
    assert (mean.estimate, mean.se, mean.lower) == pytest.approx((25.45, 1.067052881, 23.14456306))
    at_one_time = result.contrast(g=[1, -1], t={1: 1})
    assert at_one_time.se == pytest.approx(1.509040657) and at_one_time.df == pytest.approx(12.99, abs=0.005)
    assert sum(piece.ss for piece in result.polynomials("t").values()) == pytest.approx(23.625)
    assert result.partial_eta2["g"] == pytest.approx(165.1225 / (165.1225 + 178.885))
    assert result.partial_eta2["t"] == pytest.approx(23.625 / (23.625 + 26.063333333))


def test_two_within_factors_and_no_groups():
    result = no.repeated_measures(columns("error_strata"), "y", "id", within=["a", "b"])
    pair = result.pairwise("b")[1, 3]
    assert (pair.estimate, pair.se, pair.df) == pytest.approx((-2.308333, 0.556968, 10), abs=1e-6)


@pytest.mark.parametrize("method", ["type2", "type3"])
def test_with_unequal_groups_each_effect_agrees_or_is_noted(method):
    ids, a, b = np.array(list(product(range(13), range(2), range(2)))).T
    data = {"id": ids, "g": ids < 4, "h": ids % 3 == 0, "a": a, "b": b, "y": np.random.default_rng(2).normal(size=52)}
    result = no.repeated_measures(data, "y", "id", ["g", "h"], ["a", "b"], method)
    for effect, p in result.p.items():
        contrast = result.contrast(dict.fromkeys(effect.split(":"), (1, -1)))
        is_noted = any("The table's test" in text for text in contrast.notes)
        assert is_noted != (contrast.p == pytest.approx(p)), effect
        assert is_noted == (method == "type2" and not effect.startswith("g:h"))
    if method == "type2":
        assert 'repeated_measures(…, method="type3")' in note(result, "The table's test")


def test_a_group_that_does_not_occur_has_no_mean():
    ids, t = np.array(list(product(range(9), range(2)))).T
    data = {"id": ids, "g": ids < 3, "h": ids % 9 >= 6, "t": t, "y": np.sin(np.arange(18))}
    means = no.repeated_measures(data, "y", "id", ["g", "h"], "t").lsmeans("g:h")
    assert [mean.estimable for mean in means.values()] == [True, True, True, False]
    assert means[True, False].estimate == pytest.approx(data["y"][:6].mean())


def test_the_command_gives_comparisons():
    words = ["repeated", PAPERS / "faults" / "labels_restart.csv", "y", "--subject", "id", "--between", "g"]
    run = [sys.executable, "-m", "nonortho", *words, "--within", "t", "--pairwise", "g", "--format", "json"]
    found = json.loads(subprocess.run(run, capture_output=True, check=True).stdout)
    assert found["details"]["pairwise"]["g"]["pairs"][0]["p"] == pytest.approx(0.012501, abs=1e-6)
