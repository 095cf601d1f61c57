"""One hypothesis, one answer: the table and the means agree, or a note under both says how they differ."""

from itertools import product

import numpy as np
import pytest
from known import OUTSIDE, PAPERS, needs_outside
from slipped import columns, note

import nonortho as no

DIFFERS = "The table's test of"


def named(result):
    """The terms that the notes say are tested differently."""
    lists = (text.removeprefix(DIFFERS).split(" differs ")[0] for text in result.notes if text.startswith(DIFFERS))
    return {name for names in lists for name in names.replace(",", " ").split()} - {"and"}


def test_a_negative_component():
    result = no.anova(columns("negative_component"), "y ~ g*t + (1|id)")
    pairs = result.pairwise("g")
    assert (result.p["g"], pairs["a", "b"].p) == pytest.approx((0.008, 0.241), abs=5e-4)
    for shown in (result, pairs, result.lsmeans("g"), result.contrast(g=[1, -1]), result.effects("g")):
        assert "negative component of id as zero" in note(shown, DIFFERS) and "reml=True" in note(shown, DIFFERS)
    assert named(result) == {"g"} and not named(result.pairwise("t"))


@needs_outside
def test_a_table_that_tests_within_a_random_term():
    formula = "weanwt ~ year + sex + ramgen*ewegen + (1|ram) + (1|ewe)"
    result = no.anova(no.read(OUTSIDE / "ilri_sheep.txt"), formula)
    pairs = result.pairwise("sex")
    assert (result.p["sex"], pairs["F", "M"].p) == pytest.approx((0.2058, 0.0042), abs=5e-5)
    for shown in (result, pairs):
        assert "within levels of ram and ewe only" in note(shown, " sex ") and "reml=True" in note(shown, " sex ")


def test_type_three_with_unequal_groups():
    result = no.anova(columns("unequal_groups"), "y ~ g*t + (1|id) + (1|id:t)", "type3")
    pair = result.pairwise("t")["post", "pre"]
    assert (pair.t**2, pair.df, result.p["t"]) == pytest.approx((12.16989, 10, 0.0107), abs=5e-5)
    for shown in (result, result.pairwise("t")):
        assert 'pairwise("t")' in note(shown, "SAS's Type III weights these groups unequally")


def test_in_a_fixed_model_the_advised_method_agrees():
    pigs = no.read(PAPERS / "pigs.csv")
    assert 'method="type3"' in note(no.anova(pigs, "gain ~ sire*ration"), f"{DIFFERS} sire and ration differs")
    advised = no.anova(pigs, "gain ~ sire*ration", "type3")
    assert advised.p["ration"] == pytest.approx(advised.pairwise("ration")[1, 2].p) and not named(advised)


@pytest.mark.parametrize("method", ["type1", "type2", "type3", "unweighted"])
def test_a_random_term_with_one_observation_a_level_is_the_residual(method):
    result = no.anova(columns("error_strata"), "y ~ a*b + (1|id/(a*b))", method)
    pair = result.pairwise("b")[1, 3]
    assert (pair.estimate, pair.se, pair.df) == pytest.approx((-2.308333, 0.556968, 10), abs=1e-6)
    assert result.contrast(a=[1, -1]).p == pytest.approx(result.p["a"]) and not named(result)


def test_a_restriction_that_changes_the_denominator():
    data, formula = columns("error_strata"), "y ~ a + b + (1|a:b)"
    data["y"] = [float(y) + 9 * (a + b == "x1") for a, b, y in zip(data["a"], data["b"], data["y"], strict=True)]
    assert "restricted model" in note(no.anova(data, formula, restricted=True), DIFFERS)
    assert not named(no.anova(data, formula))


def test_a_large_design_is_not_compared_but_is_noted(monkeypatch):
    monkeypatch.setattr("numeric.inference.agreement._MAX_CELLS", 0)
    assert "may differ" in note(no.anova(columns("almost_nested"), "y ~ g + t + (1|id)"), DIFFERS)
    assert not named(no.anova(columns("labels_restart"), "y ~ g*t + (1|g:id)"))


FORMULAS = [
    "y ~ g*t + (1|id)",
    "y ~ g*t + (1|id) + (1|id:t)",
    "y ~ g + t + (1|id) + (1|site)",
    "y ~ t*site + (1|id)",
    "y ~ g*t + (1|site) + (1|site:t)",
    "y ~ g*t*site",
    "y ~ g + t + site",
    "y ~ g/id + t",
]


@pytest.mark.parametrize("method", ["type1", "type2", "type3", "unweighted"])
def test_every_one_df_term_agrees_or_is_noted_under_both(method):
    random, seen = np.random.default_rng(11), set()
    for formula in FORMULAS * 4:
        count = 2 * random.integers(3, 6)
        ids, t, site, _ = np.array(list(product(range(count), range(2), range(2), range(2)))).T
        kept = random.random(len(ids)) < random.choice([0.6, 0.9, 1, 1])
        y = random.choice([0, 2]) * random.normal(size=count)[ids] + random.normal(size=len(ids))
        data = {"id": ids, "g": ids < count // 2 - random.integers(2), "t": t, "site": site, "y": y}
        try:
            result = no.anova({name: column[kept] for name, column in data.items()}, formula, method)
        except no.InputError:
            continue
        for term in (term for term in result.f if result.df[term] == 1 and term not in result.components):
            contrast = result.contrast(dict.fromkeys(term.split(":"), (1, -1)))
            if not np.isnan(contrast.p):
                agrees = np.allclose([contrast.f, contrast.df], [result.f[term], result.den_df[term]], rtol=1e-7)
                assert (term in named(result)) == (term in named(contrast)) == (not agrees), (formula, term)
                seen.add(agrees)
    assert seen == {True, False}


def with_covariate(is_centred=False):
    """Three treatments in five blocks. A centred x has the same mean in every block."""
    generator = np.random.default_rng(3)
    a, block = np.indices((3, 5, 2)).reshape(3, -1)[:2]
    x = generator.normal(size=30)
    x -= is_centred * (np.bincount(block, x) / 6)[block]
    return {"a": a, "block": block, "x": x, "y": x + 3 * generator.normal(size=5)[block] + generator.normal(size=30)}


@pytest.mark.parametrize(("fixed", "lines"), [("x", "x"), ("x + a", "x"), ("x*a", "x, a and x:a")])
def test_a_slope_that_the_table_tests_within_blocks(fixed, lines):
    result = no.anova(with_covariate(), f"y ~ {fixed} + (1|block)", covariates="x")
    assert "reml=True" in note(result, f"The table tests {lines} within levels of block only")


def test_no_note_where_the_blocks_say_nothing_about_a_slope():
    result = no.anova(with_covariate(is_centred=True), "y ~ x + (1|block)", covariates="x")
    assert "reml=True" not in str(result)


def test_a_term_that_has_no_means_or_no_df_in_the_table():
    data = with_covariate()
    data["b"] = np.arange(30) % 2
    gapped = {name: column[(data["a"] > 0) | (data["b"] > 0)][1:] for name, column in data.items()}
    assert "reml=True" in note(no.anova(gapped, "y ~ a*b + (1|block)"), "The table tests a within levels")
    a, b, rep = np.indices((2, 2, 4)).reshape(3, -1)
    confounded = {"a": a, "b": b, "block": 2 * rep + (a + b) % 2, "y": data["y"][:16]}
    assert "reml=True" in note(no.anova(confounded, "y ~ a*b + (1|block)"), "takes no df from a:b")
    assert no.anova(confounded, "y ~ a*b + (1|block)", reml=True).df["a:b"] == 1


def test_a_constant_response_has_no_information_to_discard():
    result = no.anova(with_covariate() | {"y": np.ones(30)}, "y ~ x + (1|block)", "type3", covariates="x")
    assert "reml=True" not in str(result)
