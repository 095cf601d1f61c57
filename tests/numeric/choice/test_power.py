import json

import numpy as np
import observed
import pytest
from scipy import stats

import nonortho as no

DESIGN = no.Design([[0, 1, 1], [1, 2, 3], [1, 3, 5]])
SIGMA2 = {"A": 1, "B": 0.5, "A:B": 0.75, "Residual": 1.5}
BALANCED = np.full((3, 4), 2)
MIXED = "A + (1|B) + (1|A:B)"
REPLICATES = 100_000


def without(component):
    return {u: value for u, value in SIGMA2.items() if u != component}


def assert_near(rejected, chance, se=0):
    assert abs(rejected.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / len(rejected) + se**2)


@pytest.mark.parametrize("method", ["type1", "type2", "type3", "unweighted", "unweighted-approx"])
@pytest.mark.parametrize("source, df, ratio", [("A", (2, 6), 11 / 3), ("A:B", (6, 12), 3 / 1.5)])
def test_a_balanced_random_term_follows_f(method, source, df, ratio):
    p = no.power(BALANCED, SIGMA2, source, method=method, alpha=0.01)
    assert p.exact and p.power_se == p.size_se == 0
    assert p.size == pytest.approx(0.01, abs=1e-11)
    assert p.power == pytest.approx(stats.f.sf(stats.f.isf(0.01, *df) / ratio, *df), abs=1e-11)


@pytest.mark.parametrize(
    "means",
    [[10, 11, 15], {"3": 15, 1: 10, 2: 11}, np.tile([[10], [11], [15]], 4), 1e9 + np.array([0, 1, 5])],
)
def test_a_balanced_fixed_term_follows_noncentral_f(means):
    p = no.power(BALANCED, without("A"), "A", MIXED, means=means)
    assert p.size == pytest.approx(0.05, abs=1e-11)
    assert p.power == pytest.approx(stats.ncf.sf(stats.f.isf(0.05, 2, 6), 2, 6, 8 * 14 / 3), abs=1e-10)


def test_the_restricted_model_tests_against_the_residual():
    p = no.power(BALANCED, without("A"), "B", MIXED, restricted=True)
    assert dict(p.denominator) == {"Residual": pytest.approx(1)}
    assert p.power == pytest.approx(stats.f.sf(stats.f.isf(0.05, 3, 12) / 3, 3, 12), abs=1e-11)


def test_a_numerator_that_is_not_chi_squared_agrees_with_raw_data():
    ms, df, _ = observed.two_way_type2(DESIGN, observed.draw(DESIGN, SIGMA2, REPLICATES))
    p = no.power(DESIGN, SIGMA2, "A:B")
    assert p.exact
    assert_near(ms[2] / ms[3] > stats.f.isf(0.05, df[2], df[3]), p.power)


def test_dependent_mean_squares_agree_with_raw_data():
    """On a full table of unweighted means, A is tested against A:B alone, though the two are correlated."""
    design = no.Design([[1, 1, 9], [9, 1, 1], [9, 9, 9]])
    sigma2 = {"B": 1, "A:B": 0.05, "Residual": 2}
    z = observed.indicator(design, "A:B")
    noise = (observed.draw(design, sigma2, REPLICATES) @ z / z.sum(0)).reshape(-1, 3, 3)
    p = no.power(design, sigma2, "A", MIXED, "unweighted", means=[0, 0, 2])
    assert p.exact and abs(p.size - 0.05) > 0.005
    for chance, table in ((p.size, noise), (p.power, noise + np.array([[0], [0], [2]]))):
        centred = table - table.mean(1, keepdims=True)
        rows = centred.mean(2, keepdims=True)
        f = (3 * np.sum(rows**2, (1, 2)) / 2) / (np.sum((centred - rows) ** 2, (1, 2)) / 4)
        assert_near(f > stats.f.isf(0.05, 2, 4), chance)


def test_fixed_cell_means_agree_with_raw_data():
    means = np.array([[np.nan, 1, 0], [2, 0, 1], [0, 0, 3]])
    y = observed.draw(DESIGN, {"Residual": 1.5}, REPLICATES) + means[tuple(observed.rows(DESIGN).values())]
    ms, df, _ = observed.two_way_type2(DESIGN, y)
    for place, source in enumerate(["A", "B", "A:B"]):
        p = no.power(DESIGN, {"Residual": 1.5}, source, "A*B", means=means)
        assert_near(ms[place] / ms[3] > stats.f.isf(0.05, df[place], df[3]), p.power)


def test_a_satterthwaite_test_is_simulated_and_agrees_with_raw_data():
    p = no.power(DESIGN, SIGMA2, "A", method="type2")
    assert not p.exact and "simulated" in str(p)
    assert p.power_se == pytest.approx(np.sqrt(p.power * (1 - p.power) / 40_000))
    assert no.power(DESIGN, SIGMA2, "A").power == p.power != no.power(DESIGN, SIGMA2, "A", seed=1).power
    for chance, se, variance in ((p.power, p.power_se, 1), (p.size, p.size_se, 0)):
        ms, df, ems = observed.two_way_type2(DESIGN, observed.draw(DESIGN, SIGMA2 | {"A": variance}, REPLICATES))
        share = ems[0, 2] / ems[2, 2]
        parts = np.array([[share], [1 - share]]) * ms[2:]
        satterthwaite = parts.sum(0) ** 2 / (parts**2 / df[2:, None]).sum(0)
        assert_near(stats.f.sf(ms[0] / parts.sum(0), df[0], satterthwaite) < 0.05, chance, se)


def test_a_denominator_that_can_be_negative_agrees_with_balanced_theory():
    """In a balanced three-way table the mean squares are independent multiples of χ², and A is tested against three."""
    sigma2 = dict.fromkeys(["A", "B", "C", "A:B", "A:C", "B:C", "A:B:C", "Residual"], 1)
    p = no.power(np.full((3, 3, 3), 2), sigma2, "A")
    generator, df = np.random.default_rng(0), np.array([4, 4, 8])
    parts = generator.chisquare(df, (REPLICATES, 3)) / df * [9, 9, -3]
    below = np.where(parts.sum(1) > 0, parts.sum(1), np.nan)
    for chance, se, expectation in ((p.size, p.size_se, 15), (p.power, p.power_se, 33)):
        f = expectation * generator.chisquare(2, REPLICATES) / 2 / below
        assert_near(stats.f.sf(f, 2, below**2 / (parts**2 / df).sum(1)) < 0.05, chance, se)


def test_it_is_the_test_that_anova_makes():
    sigma2 = SIGMA2 | {"A": 4}
    columns, formula = observed.rows(DESIGN), "y ~ (1|A) + (1|B) + (1|A:B)"
    tables = (no.anova(columns | {"y": y}, formula, method="unweighted") for y in observed.draw(DESIGN, sigma2, 150))
    p = no.power(DESIGN, sigma2, "A", method="unweighted", alpha=0.2)
    assert_near(np.array([table.p["A"] < 0.2 for table in tables]), p.power, p.power_se)


def test_a_grid_gives_a_power_curve():
    p = no.power(DESIGN, SIGMA2 | {"A:B": [0, 1, 4]}, "B:A", method="unweighted")
    assert p.power[0] == p.size[0] == p.size[2] < p.power[1] < p.power[2]
    assert json.loads(p.render("json"))["power"] == p.to_pandas()["power"].tolist() == p.power.tolist()


def test_a_fixed_term_without_means_has_a_size_alone():
    p = no.power(BALANCED, without("A"), "A", MIXED)
    assert np.isnan(p.power) and p.size == pytest.approx(0.05)
    assert any("until its true `means` are given" in note for note in p.notes)


def test_a_table_of_means_follows_the_design_however_the_formula_is_written():
    means = np.array([[0, 0, 0], [0, 0, 3], [1, 0, 0]])
    by_cell = {(i + 1, j + 1): mean for (i, j), mean in np.ndenumerate(means)}
    counts, sigma2 = [[1, 1, 1], [2, 2, 6], [3, 1, 2]], {"Residual": 1}
    powers = [no.power(counts, sigma2, "A:B", f, means=m).power for f in ("A*B", "B*A") for m in (means, by_cell)]
    assert powers == pytest.approx([powers[0]] * 4)
    assert no.power(counts, sigma2, "A:B", "A*B", means=means.T).power != pytest.approx(powers[0])


def test_a_note_names_the_other_effects_that_can_make_a_test_reject():
    tests = {m: no.power(DESIGN, {"Residual": 1}, "A", "A + B", m, means=[[0, 5, 10]] * 3) for m in ("type1", "type2")}
    assert tests["type1"].power > 0.1 and "Effects of B" in str(tests["type1"])
    assert tests["type2"].power == pytest.approx(0.05) and "Effects of" not in str(tests["type2"])


def test_means_that_the_model_cannot_fit_get_a_note():
    p = no.power(BALANCED, {"Residual": 1}, "A", "A + B", means=np.eye(3, 4))
    assert any("cannot fit" in note for note in p.notes)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"source": "Residual"}, "no source to test"),
        ({"alpha": 5}, "such as 0.05"),
        ({"alpha": "0.05"}, "such as 0.05"),
        ({"method": "reml"}, "Choose from type1"),
        ({"source": "B", "means": [1, 2, 3]}, "B is random"),
        ({"means": [1, 2]}, r"over A \(3\) or A × B \(3 × 3\)"),
        ({"means": {1: 0, 2: 1}}, r"number for \(3\)"),
        ({"means": {1: 0, 2: 1, 4: 1}}, "no level of A called '4'"),
        ({"means": {1: [0, 1], 2: [0, 1], 3: [0, 1]}}, "one finite number"),
        ({"design": np.ones((3, 3)), "source": "A:B"}, "no residual degrees of freedom"),
        ({"sigma2": SIGMA2, "formula": None, "method": "henderson1"}, "there are no tests"),
        ({"design": no.Design.symbolic((2, 2))}, "needs numbers"),
        ({"design": np.full((60, 60), 2)}, "2,500 occupied cells"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(no.InputError, match=message):
        no.power(**{"design": DESIGN, "sigma2": without("A"), "source": "A", "formula": MIXED} | options)
