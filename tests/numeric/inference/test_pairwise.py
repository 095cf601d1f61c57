"""Pairwise comparisons, the studentised range and letter groups."""

from itertools import combinations

import numpy as np
import pytest
from known import PAPERS
from scipy import stats
from tables import rows_of

import nonortho as no
from numeric.inference.letters import letters
from numeric.inference.studentised import Studentised

# From emmeans 1.8.4: the three p-values, and the first pair's lower limit.
EMMEANS = {
    "tukey": (0.0469888245287, 0.9817398100140, 0.0887422940154, -4.901134547571),
    "holm": (0.0575915771031, 0.8578711194898, 0.0752782645252, -5.002979939916),
    "bonferroni": (0.0575915771031, 1, 0.1129173967879, -5.002979939916),
    "none": (0.0191971923677, 0.8578711194898, 0.0376391322626, -4.454867918289),
}


@pytest.mark.parametrize("adjust", EMMEANS)
def test_adjustments_agree_with_emmeans(adjust):
    pairs = no.anova(no.read(PAPERS / "pigs.csv"), "gain ~ sire*ration").pairwise("sire", adjust)
    assert [*(pair.p for pair in pairs.values()), pairs[1, 2].lower] == pytest.approx(EMMEANS[adjust], rel=1e-7)
    assert (pairs[2, 1].estimate, pairs[2, 1].upper) == (-pairs[1, 2].estimate, -pairs[1, 2].lower)


def test_duncan_steps_down_on_the_cocoa_trial():
    result = no.anova(no.read(PAPERS / "cocoa.csv"), "yield ~ block + treatment")
    pairs = result.pairwise("treatment", "duncan")
    assert len(pairs.significant) == 27
    order = list(pairs.groups)
    # R's qtukey(0.95^(span - 1), span, 44).
    needed = dict(enumerate([2.8502, 2.9972, 3.0937, 3.1633, 3.2167, 3.259, 3.2936, 3.3223, 3.3466, 3.3673], 2))
    passes = {
        (i, j): abs(pairs[order[i], order[j]].t) * 2**0.5 > needed[j - i + 1] for i, j in combinations(range(11), 2)
    }
    assert sum(passes.values()) > 27
    for i, j in passes:
        differs = all(passed for (low, high), passed in passes.items() if low <= i and j <= high)
        assert pairs[order[i], order[j]].significant == differs
        assert set(pairs.groups[order[i]]).isdisjoint(pairs.groups[order[j]]) == differs


@pytest.mark.parametrize("k", [3, 20, 500])
def test_the_studentised_range_agrees_with_scipy(k):
    q, df = (grid.ravel() for grid in np.meshgrid([3.0, 4.5, 6.0], [1, 7.5, 2000]))
    ours = Studentised.range(k)
    assert ours.sf(q, df) == pytest.approx(stats.studentized_range.sf(q, k, df), rel=1e-6)
    assert np.exp(ours.logcdf(q[:6], df[:6])) == pytest.approx(stats.studentized_range.cdf(q[:6], k, df[:6]), rel=1e-5)
    many = np.linspace(2, 90, 60)
    assert ours.sf(ours.isf(0.05, many), many) == pytest.approx(np.full(60, 0.05), rel=1e-7)


def test_the_range_of_two_means_is_t_far_into_both_tails():
    q, df = (grid.ravel() for grid in np.meshgrid([1e-5, 0.3, 2, 10, 40], [0.5, 1, 12, 1e3, 1e7]))
    upper = 2 * stats.t.sf(q / 2**0.5, df)
    assert Studentised.range(2).sf(q, df) == pytest.approx(upper, rel=1e-6, abs=0)
    assert np.exp(Studentised.range(2).logcdf(q, df)) == pytest.approx(stats.f.cdf(q**2 / 2, 1, df), rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(5))
def test_means_share_a_letter_exactly_when_alike(seed):
    alike = np.triu(np.random.default_rng(seed).random((9, 9)) < 0.5) | np.eye(9, dtype=bool)
    alike |= alike.T
    own = letters(alike)
    assert [[bool(set(one) & set(other)) for other in own] for one in own] == alike.tolist()


def test_many_groups_are_numbered():
    assert letters(abs(np.subtract.outer(range(60), range(60))) <= 2)[:4] == ["1", "1–2", "1–3", "2–4"]


def test_hundreds_of_means():
    data = rows_of(2 + np.arange(200) % 3)
    result = no.anova(data | {"y": data["y"] + data["A"] / 20}, "y ~ A")
    pairs = result.pairwise("A")
    assert len(pairs) == 19_900
    pair = pairs[3, 110]
    assert pair.p == pytest.approx(stats.studentized_range.sf(abs(pair.t) * 2**0.5, 200, pair.df), rel=1e-5)
    assert len(pairs.groups) == 200
