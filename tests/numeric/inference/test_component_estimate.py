"""Functions of the components: against the exact intervals of balanced data, and N × N matrices."""

import math
import re

import numpy as np
import pytest
from known import FAULTS, PAPERS
from mixed_models import Plain, simulated
from scipy import stats
from slipped import note

import nonortho as no

METHODS = ("type1", "unweighted", "henderson1", "mivque0", "reml")


def precision(method):
    return no.variance_components(no.read(FAULTS / "precision.csv"), "y ~ (1|day/run)", method)


@pytest.mark.parametrize("method", METHODS)
def test_total_precision(method):
    found = precision(method).estimate("day + day:run + Residual", method="satterthwaite")
    known = 7.1971875, 63.2502, 5.225033, 10.548148
    assert (found.estimate, found.df, found.lower, found.upper) == pytest.approx(known, 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_graybill_and_wang_s_interval_is_the_default_for_a_sum(method):
    ms = no.anova(no.read(FAULTS / "precision.csv"), "y ~ (1|day/run)").ms
    parts, df = np.array(list(ms.values())) / [4, 4, 2], np.array([19, 20, 40])
    below, above = (np.linalg.norm(parts * (df / stats.chi2.ppf(area, df) - 1)) for area in (0.95, 0.05))
    total, sd = (precision(method).estimate(text, level=0.9) for text in ("total", "sqrt(total)"))
    assert (total.lower, total.upper) == pytest.approx((parts.sum() - below, parts.sum() + above))
    assert (sd.lower**2, sd.upper**2, 2 * sd.estimate * sd.se) == pytest.approx((total.lower, total.upper, total.se))


@pytest.mark.parametrize("method", METHODS)
def test_an_intraclass_correlation_gets_its_exact_limits(method):
    generator, groups = np.random.default_rng(0), np.repeat(np.arange(8), 4)
    data = {"sire": groups, "y": 2 * generator.normal(size=8)[groups] + generator.normal(size=32)}
    f = stats.f_oneway(*data["y"].reshape(8, 4)).statistic / stats.f.ppf([0.975, 0.025], 7, 24)
    found = no.variance_components(data, "y ~ (1|sire)", method).estimate("4*sire/total")
    assert (found.lower, found.upper) == pytest.approx(4 * (f - 1) / (f + 3), 1e-5)


def test_the_standard_error_is_the_delta_method_s():
    data, formula = simulated((5, 6), 1), "y ~ (1|A) + (1|B)"
    result = no.anova(data, formula, reml=True)
    sigma2 = np.array(list(result.components.values()))
    gradient = (np.array([1, 0, 0]) - sigma2[0] / sigma2.sum()) / sigma2.sum()
    variance = gradient @ np.linalg.solve(Plain(data, formula).information(sigma2), gradient)
    assert result.estimate("A/total").se == pytest.approx(math.sqrt(variance))


@pytest.mark.parametrize("method", ["type2", "reml"])
@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_units_do_not_matter(method, unit):
    data = simulated((5, 6), 1)
    results = [no.variance_components(data | {"y": u * (50 + data["y"])}, "y ~ (1|A*B)", method) for u in (1, unit)]
    for text in ("A/total", "100*sqrt(total)/mean"):
        one, other = ([e.estimate, e.se, e.lower, e.upper] for e in (result.estimate(text) for result in results))
        assert one == pytest.approx(other, 1e-5)


@pytest.mark.parametrize("method", ["type2", "reml"])
def test_limits_stay_in_range_at_the_boundary(method):
    result = no.variance_components(no.read(PAPERS / "pigs.csv"), "gain ~ (1|sire*ration)", method)
    share, itself = result.estimate("sire/total"), result.estimate("sire")
    assert share.lower == share.estimate == 0 < share.upper < 1
    assert itself.lower == itself.estimate == 0 < itself.upper
    advice = note(result.estimate("sire", method="satterthwaite"), "needs a positive estimate")
    assert result.estimate("sire", method=re.search(r'method="(\w+)"', advice)[1]).upper == itself.upper


def test_satterthwaite_s_interval_names_a_better_one_where_its_df_are_few():
    result = no.anova(no.read(FAULTS / "precision.csv"), "y ~ (1|day/run)")
    for shown in result.component_ci(), result.estimate("day:run", method="satterthwaite"):
        assert 'method="mls"' in note(shown, "4.54 df")
    for shown in result.component_ci(method="mls"), result.estimate("Residual", method="satterthwaite"):
        assert "mls" not in " ".join(shown.notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("dya/total",), "day"),
        (("day +",), "ends where"),
        (("__import__('os')",), None),
        (("2*mean",), "no variance component"),
        ((None,), "as text"),
        (("day", 95), "between 0 and 1"),
        (("day", 0.95, "profile"), "pivotal"),
        (("day/total", 0.95, "satterthwaite"), 'method="pivotal"'),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(no.InputError, match=message):
        precision("type2").estimate(*arguments)


@pytest.mark.filterwarnings("error")
def test_a_difference_of_components():
    result = no.anova(no.example("pigs"), "gain ~ ration + (1|sire)", reml=True)
    found = result.estimate("sire - Residual")
    assert found.lower < found.estimate == result.components["sire"] - result.components["Residual"] < found.upper


def test_very_unequal_groups_get_the_df_that_their_mean_square_has():
    sizes = [2, 2, 2, 2, 30, 40]
    g, generator = np.repeat(np.arange(6), sizes), np.random.default_rng(0)
    result = no.anova({"g": g, "y": 3 * generator.normal(size=6)[g] + generator.normal(size=78)}, "y ~ (1|g)")
    (between, residual), same = result.components.values(), g[:, None] == g
    product = (same / np.array(sizes)[g] - 1 / 78) @ (between * same + residual * np.eye(78))
    df = np.trace(product) ** 2 / np.trace(product @ product)
    # The expected mean square is a multiple of this sum, so its limits are a chi-square's.
    expected = f"{result.ems['g']['g']!r}*g + Residual"
    found = result.estimate(expected)
    assert df < 3 and found.method == "pivotal"
    assert [found.lower, found.upper] == pytest.approx(result.ms["g"] * df / stats.chi2.isf([0.025, 0.975], df), 0.01)
    assert 'method="pivotal"' in note(result.estimate(expected, method="mls"), "unequal counts, this interval")
