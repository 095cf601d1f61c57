"""The classic closed forms, written here in NumPy from the literature, and compared exactly at random tables.

sa, sb, sc, sg and se are the variances of A, B, C, the interaction and the residual.
"""

from functools import cache

import numpy as np
import pytest
import sympy
from family_checks import random_counts, read_off, value
from flint import fmpq, fmpq_mat

import nonortho as no
from nonortho import Family

sa, sb, sc, sg, se = map(fmpq, (3, 7, 13, 11, 2))
exact = np.vectorize(lambda number: fmpq(int(number)), otypes=[object])
pytestmark = pytest.mark.parametrize("seed", range(3))


@cache
def derived(structure, formula=None, method=None, **options):
    family = Family.unbalanced(structure) if isinstance(structure, str) else structure
    return no.ems(family, formula, method, **options)


class Member:
    """A table's formulas at one random design of its family."""

    def __init__(self, table, seed, counts=None, empty=0.25):
        self.table, self.rng, family = table, np.random.default_rng(seed), table.design
        if counts is None and family.kind == "unbalanced":
            counts = random_counts(family, self.rng, 3, 4, empty)
        elif counts is None:
            counts = self.rng.integers(1, 6, self.rng.integers(2, 5, len(family.factors)))
        self.known, self.arrays = read_off(family, counts)
        nested = bool(family.parents[-1])
        variances = {"A": sa, "B": sb, "C": sc, "A:B": sb if nested else sg, "A:B:C": sc, "Residual": se}
        self.known |= {symbol: variances.get(name, 17) for name, symbol in table.sigma2.items()}
        self.n = exact(counts)

    def __call__(self, expression):
        return value(expression, self.known, self.arrays)

    def ss(self, source):
        return self(self.table[source] * self.table.df[source])

    def uncorrected(self, term):
        return [self(self.table.uncorrected[term, component]) for component in self.table.components]


def over(above, below):
    """Leaves the empty classes out."""
    return above / np.where(below == 0, 1, below)


def test_one_way(seed):
    """Cochran's n0, Henderson's uncorrected sums, and Searle's variance and covariance."""
    at = Member(derived("A"), seed)
    t, n = at.table, at.n
    a, N, S2, S3 = len(n), n.sum(), (n**2).sum(), (n**3).sum()
    n0, D = (N - S2 / N) / (a - 1), N**2 - S2
    assert at(t["A"]) == se + n0 * sa
    assert [at.uncorrected(term) for term in ("Residual", "A", "mean")] == [[N, N], [N, a], [S2 / N, 1]]
    assert at(t.variance["A"]) == (
        2 * N**2 * (N - 1) * (a - 1) * se**2 / ((N - a) * D**2)
        + 4 * N * sa * se / D
        + 2 * (N**2 * S2 + S2**2 - 2 * N * S3) * sa**2 / D**2
    )
    assert at(t.covariance["A", "Residual"]) == -2 * se**2 / ((N - a) * n0)


def test_fixed_groups(seed):
    at = Member(derived("A", "A"), seed)
    n = at.n
    alpha = at.arrays["alpha_A"] = at.rng.integers(-9, 9, len(n))
    deviations = exact(alpha) - (n * exact(alpha)).sum() / n.sum()
    assert at(at.table["A"]) == se + (n * deviations**2).sum() / (len(n) - 1)


def test_one_way_unweighted_means(seed):
    at = Member(derived("A", method="unweighted"), seed)
    a, v = len(at.n), sa + se / at.n
    assert at(at.table["A"]) == sa + se * (1 / at.n).sum() / a
    assert at(at.table.ms_covariance["A", "A"]) == 2 * ((a - 2) * (v**2).sum() / a + v.sum() ** 2 / a**2) / (a - 1) ** 2


def test_two_fold_nesting(seed):
    """Ganguli's coefficients, and Searle's variances."""
    at = Member(derived("A/B"), seed)
    n = at.n
    a, b, N, ni, q, c = len(n), int((n > 0).sum()), n.sum(), n.sum(1), (n**2).sum(1), (n**3).sum(1)
    k1, k3, k12, k4, k5 = (ni**2).sum() / N, q.sum() / N, (q / ni).sum(), c.sum(), (c / ni).sum()
    k6, k7, k8, k9 = (q**2 / ni).sum(), (q**2 / ni**2).sum(), (ni * q).sum(), (ni**3).sum()
    u, v, w = N - k12, k12 - k3, N - k3
    assert at.ss("A") == (N - k1) * sa + v * sb + (a - 1) * se
    assert at.ss("A:B") == u * sb + (b - a) * se
    within = 2 * (k7 + N * k3 - 2 * k5) * sb**2 + 4 * u * sb * se + 2 * (b - a) * (N - a) * se**2 / (N - b)
    assert at(at.table.variance["A:B"]) == within / u**2
    L1 = u**2 * (k1 * (N + k1) - 2 * k9 / N)
    L2 = k3 * (N * v**2 + k3 * u**2) + w**2 * k7 - 2 * w * (v * k5 + u * k6 / N) + 2 * u * v * k4 / N
    L3 = (u**2 * (N - 1) * (a - 1) - w**2 * (a - 1) * (b - a) + v**2 * (N - 1) * (b - a)) / (N - b)
    L4, L5, L6 = u**2 * (k3 * (N + k1) - 2 * k8 / N), u**2 * (N - k1), u * v * w
    among = L1 * sa**2 + L2 * sb**2 + L3 * se**2 + 2 * (L4 * sa * sb + L5 * sa * se + L6 * sb * se)
    assert at(at.table.variance["A"]) == 2 * among / ((N - k1) * u) ** 2


def test_unweighted_nested_means(seed):
    at = Member(derived("A/B", method="unweighted", cell_means="classes"), seed)
    a, b = len(at.n), exact(at.arrays["b"])
    reciprocals = over(exact(at.n > 0), at.n).sum(1)
    assert at(at.table["A"]) == sa + sb * (1 / b).sum() / a + se * (reciprocals / b**2).sum() / a


def test_three_fold_nesting(seed):
    at = Member(derived("A/B/C"), seed, empty=0)
    n = at.n
    nij, ni, N = n.sum(2), n.sum((1, 2)), n.sum()
    a, b, c = len(n), int((nij > 0).sum()), int((n > 0).sum())
    k1, k2, k3 = ((counts**2).sum() / N for counts in (ni, nij, n))
    k4, k5, k6 = ((nij**2).sum(1) / ni).sum(), ((n**2).sum((1, 2)) / ni).sum(), over((n**2).sum(2), nij).sum()
    assert at.ss("A") == (N - k1) * sa + (k4 - k2) * sb + (k5 - k3) * sc + (a - 1) * se
    assert at.ss("A:B") == (N - k4) * sb + (k6 - k5) * sc + (b - a) * se
    assert at.ss("A:B:C") == (N - k6) * sc + (c - b) * se


def test_staggered_nesting(seed):
    """Bainbridge's designs, with any number of units."""
    units = seed + 2
    at = Member(derived("A/B"), seed, np.array([[2, 1]] * units))
    assert [at(at.table[source]) for source in ("A", "A:B")] == [se + 5 * sb / 3 + 3 * sa, se + 4 * sb / 3]
    at = Member(derived("A/B/C"), seed, np.array([[[2, 1], [1, 0]]] * units))
    expected = [se + 3 * sc / 2 + 5 * sb / 2 + 4 * sa, se + 7 * sc / 6 + 3 * sb / 2, se + 4 * sc / 3]
    assert [at(at.table[source]) for source in ("A", "A:B", "A:B:C")] == expected
    assert dict(no.ems(no.Design.nested([[[2, 1], [1]]] * units))) == dict(at.table.at(at.arrays["n"]))


def test_ojimas_stages(seed):
    """A unit's first i results share their effect of component i, counted from the residual."""
    stages = seed + 3
    unit = 2
    for depth in range(stages - 2):
        lone = 1
        for _ in range(depth):
            lone = [lone]
        unit = [unit, lone]
    table = no.ems(no.Design.nested([unit] * 3))
    sources = table.sources[::-1]
    for j, source in enumerate(sources, 1):
        for i, component in enumerate(sources[:j], 1):
            assert table[source, component] == 1 + sympy.Rational(i * (i - 1), j * (j + 1) if j < stages else stages)


def hendersons_ks(n):
    ni, nj = n.sum(1), n.sum(0)
    return (ni**2).sum(), (nj**2).sum(), ((n**2).sum(1) / ni).sum(), ((n**2).sum(0) / nj).sum(), (n**2).sum()


@pytest.mark.parametrize("family", ["A*B", Family()])
def test_henderson1(family, seed):
    at = Member(derived(family, method="henderson1"), seed)
    (a, b), N, s, (k1, k2, k3, k4, k23) = at.n.shape, at.n.sum(), int((at.n > 0).sum()), hendersons_ks(at.n)
    expected = [[N, k3, k3, a], [k4, N, k4, b], [N, N, N, s], [k1 / N, k2 / N, k23 / N, 1]]
    assert [at.uncorrected(term) for term in ("A", "B", "A:B", "mean")] == expected
    main = (k1 / N - k4) * sa + (k2 / N - k3) * sb
    assert at.ss("A:B") == main + (N - k3 - k4 + k23 / N) * sg + (s - a - b + 1) * se
    additive = Member(derived(family, "(1|A) + (1|B)", "henderson1"), seed)
    assert additive.ss("Residual") == main + (N - a - b + 1) * se


def test_covariances_of_uncorrected_sums(seed):
    """Searle's Cov(T_u, T_v) = 2 Σ K_cd²/(n_c·n_d), for the mean square T_A − T_μ."""
    at = Member(derived("A*B", method="henderson1"), seed)
    cells = np.argwhere(at.n > 0)
    n, rows, columns = at.n[at.n > 0], cells[:, :1] == cells[:, 0], cells[:, 1:] == cells[:, 1]
    totals = np.outer(n, n) * (exact(rows) * sa + exact(columns) * sb) + np.diag(n**2 * sg + n * se)

    def covariance(one, other):
        return 2 * ((one @ totals @ other.T) ** 2 / np.outer(one @ n, other @ n)).sum()

    by_row, whole = exact(np.unique(rows, axis=0)), exact(np.ones((1, len(n))))
    expected = covariance(by_row, by_row) - 2 * covariance(by_row, whole) + covariance(whole, whole)
    assert at(at.table.ms_covariance["A", "A"]) == expected / (len(at.n) - 1) ** 2


def test_blischkes_rule(seed):
    at = Member(derived("A*B*C", method="henderson1"), seed)

    def margin(factors):
        return at.n.sum(tuple(axis for axis, name in enumerate("ABC") if name not in factors), keepdims=True)

    for term in at.table.sources[:-1]:
        expected = [over(margin(term + other) ** 2, margin(term)).sum() for other in at.table.components[:-1]]
        assert at.uncorrected(term)[:-1] == expected


def test_fitting_constants(seed):
    """Henderson's Method III, with Searle, Casella and McCulloch's trace."""
    at = Member(derived("A*B", method="type2"), seed, empty=0.15)
    n = at.n
    (a, b), N, s, ni, (k1, k2, k3, k4, k23) = n.shape, n.sum(), int((n > 0).sum()), n.sum(1), hendersons_ks(n)
    shares = n / ni[:, None]
    C = np.diag(n.sum(0)) - shares.T @ n
    F = np.diag((n**2).sum(0)) + (shares.T * ((n**2).sum(1) / ni)) @ n - shares.T @ n**2 - (n**2).T @ shares
    product = fmpq_mat(C[1:, 1:].tolist()).inv() * fmpq_mat(F[1:, 1:].tolist())
    star = k3 + sum(product[k, k] for k in range(b - 1))
    assert at.ss("A") == (N - k4) * sa + (star - k4) * sg + (a - 1) * se
    assert at.ss("B") == (N - k3) * sb + (star - k3) * sg + (b - 1) * se
    assert at.ss("A:B") == (N - star) * sg + (s - a - b + 1) * se
    first = Member(derived("A*B", method="type1"), seed, empty=0.15)
    assert first.ss("A") == (N - k1 / N) * sa + (k3 - k2 / N) * sb + (k3 - k23 / N) * sg + (a - 1) * se
    additive = Member(derived("A*B", "(1|A) + (1|B)"), seed, empty=0.15)
    assert [additive.ss("A"), additive.ss("B")] == [(N - k4) * sa + (a - 1) * se, (N - k3) * sb + (b - 1) * se]


def test_yatess_analyses_of_means(seed):
    """Weighted squares of means, unweighted means, and Hirotsu's variance."""
    at = Member(derived(Family(), method="type3"), seed)
    n, (a, b) = at.n, at.n.shape
    w = b**2 / (1 / n).sum(1)
    assert at(at.table["A"]) == se + (sa + sg / b) * (w.sum() - (w**2).sum() / w.sum()) / (a - 1)
    at = Member(derived(Family(), method="unweighted"), seed)
    assert at(at.table["A"]) == b * sa + sg + se * (1 / n).sum() / (a * b)
    v = sg + se / n
    assert ((a - 1) * (b - 1)) ** 2 * at(at.table.ms_covariance["A:B", "A:B"]) / 2 == (
        (a - 2) * (b - 2) * (v**2).sum() / (a * b)
        + (a - 2) * (v.sum(1) ** 2).sum() / (a * b**2)
        + (b - 2) * (v.sum(0) ** 2).sum() / (a**2 * b)
        + (v.sum() / (a * b)) ** 2
    )


def test_unweighted_means_of_three_factors(seed):
    at = Member(derived(Family(factors=["A", "B", "C"]), method="unweighted"), seed)
    _, b, c = at.n.shape
    row = {component: at(at.table["A", component]) for component in at.table.components}
    expected = {"A": b * c, "A:B": c, "A:C": b, "A:B:C": 1, "Residual": (1 / at.n).sum() / at.n.size}
    assert row == dict.fromkeys(row, 0) | expected


def test_proportional_numbers(seed):
    rng = np.random.default_rng(seed)
    at = Member(derived(Family(), method="type2"), seed, np.outer(rng.integers(1, 5, 3), rng.integers(1, 5, 4)))
    N, (k1, k2, *_) = at.n.sum(), hendersons_ks(at.n)
    P, Q = k1 / N**2, k2 / N**2
    assert at.ss("A") == N * (1 - P) * (sa + Q * sg) + 2 * se
    assert at.ss("A:B") == N * (1 - P) * (1 - Q) * sg + 6 * se


def test_two_rows(seed):
    at = Member(derived(Family().fix(a=2), method="type2"), seed, np.random.default_rng(seed).integers(1, 6, (2, 4)))
    w = at.n[0] * at.n[1] / at.n.sum(0)
    W, W2 = w.sum(), (w**2).sum()
    assert at.ss("A") == 2 * W * sa + 2 * W2 / W * sg + se
    assert at.ss("A:B") == 2 * (W - W2 / W) * sg + 3 * se


class Lost:
    """The first plot of a random table is lost. `total` is of those that remain and share its levels of some axes."""

    def __init__(self, family, formula, plots, seed):
        self.x = no.missing_values(family, formula, cells=[(1,) * plots.ndim])
        plots = plots.copy()
        plots.flat[0] = 0
        self.y = plots * np.random.default_rng(seed).integers(-20, 20, plots.shape)
        self.known, self.arrays = dict(zip(family.letters, plots.shape, strict=True)), {"n": plots, "ybar": self.y}
        (self.value,) = map(self, self.x.values())

    def __call__(self, expression):
        return value(expression, self.known, self.arrays)

    def total(self, *axes):
        return fmpq(int(self.y[tuple(0 if axis in axes else slice(None) for axis in range(self.y.ndim))].sum()))


def test_a_plot_lost_from_randomised_blocks(seed):
    r, t = seed + 2, 4
    at = Lost(Family.balanced(["block", "trt"], sizes=["r", "t"]), "block + trt", np.ones((r, t), int), seed)
    B, T, G = at.total(0), at.total(1), at.total()
    assert at.value == (t * T + r * B - G) / ((t - 1) * (r - 1))
    assert at(at.x.bias["trt"]) == (B - (t - 1) * at.value) ** 2 / (t * (t - 1))
    assert at(at.x.difference_variance["trt"]) == fmpq(2, r) + fmpq(t, r * (r - 1) * (t - 1))


def square(t, factors):
    plots, (i, j) = np.zeros((t,) * factors, int), np.indices((t, t))
    plots[(i, j, *((i + step * j) % t for step in range(1, factors - 1)))] = 1
    return plots


def test_a_plot_lost_from_a_latin_square(seed):
    t = seed + 3
    at = Lost(Family.latin_square(), None, square(t, 3), seed)
    R, C, T, G = at.total(0), at.total(1), at.total(2), at.total()
    assert at.value == (t * (R + C + T) - 2 * G) / ((t - 1) * (t - 2))
    assert at(at.x.bias["trt"]) == ((G - R - C - (t - 1) * T) / ((t - 1) * (t - 2))) ** 2
    assert at(at.x.difference_variance["trt"]) == fmpq(2, t) + fmpq(1, (t - 1) * (t - 2))


def test_a_plot_lost_from_a_graeco_latin_square(seed):
    t = 5
    at = Lost(Family.latin_square(["row", "col", "trt", "greek"]), None, square(t, 4), seed)
    assert at.value == (t * sum(map(at.total, range(4))) - 3 * at.total()) / ((t - 1) * (t - 3))


def test_a_split_plot(seed):
    """Anderson's missing sub-plot, and Yates's expected mean squares."""
    r, a, b = seed + 2, 3, 4
    family = Family.balanced(["R", "A", "B"], sizes=["r", "a", "b"])
    formula = "(1|R) + A*B + (1|R:A)"
    at = Lost(family, formula, np.ones((r, a, b), int), seed)
    assert at.value == (r * at.total(0, 1) + b * at.total(1, 2) - at.total(1)) / ((r - 1) * (b - 1))
    table = no.ems(family, formula).fix(n=1)
    rows = {source: [table[source, u] for u in ("Residual", "R:A", "R")] for source in ("R", "A", "R:A", "B")}
    a, b = family.a, family.b
    assert rows == {"R": [1, b, a * b], "A": [1, b, 0], "R:A": [1, b, 0], "B": [1, 0, 0]}


def test_a_latin_squares_table(seed):
    table = derived(Family.latin_square())
    term = table.sources[seed]
    assert table[term] == table.sigma2["Residual"] + table.design.t * table.sigma2[term]


def test_satterthwaites_df(seed):
    """At the expectations of independent mean squares, it is 2·E²/Var."""
    table = derived(Family.balanced(["A", "B", "C"]))
    at = Member(table, seed, np.ones((3, 4, seed + 2), int))
    at.known[table.design.n] = 2
    at.known |= {symbol: at(table[source]) for source, symbol in table.ms.items()}
    assert table.denominator["A"] == table.ms["A:B"] + table.ms["A:C"] - table.ms["A:B:C"]
    variance = sum(at(table.ms_covariance[source, source]) for source in ("A:B", "A:C", "A:B:C"))
    assert at(table.den_df["A"]) == 2 * at(table.denominator["A"]) ** 2 / variance


def cyclic_blocks(seed):
    """A balanced incomplete block design, treatments by blocks, from a difference set."""
    t, first = [(7, (0, 1, 3)), (7, (2, 4, 5, 6)), (4, (0, 1, 2))][seed]
    return np.array([[(i - j) % t in first for j in range(t)] for i in range(t)], int), t, len(first)


def test_incomplete_blocks(seed):
    """Yates's adjusted mean squares. Here there are as many blocks as treatments, so r is k."""
    n, t, k = cyclic_blocks(seed)
    table, together = no.ems(n, "(1|A) + (1|B)"), k * (k - 1) // (t - 1)
    assert table["A", "A"] == sympy.Rational(together * t, k)
    assert table["B", "B"] == sympy.Rational(t * k - t, t - 1)


def test_a_plot_lost_from_incomplete_blocks(seed):
    """Cornish's value, in the adjusted totals."""
    whole, t, k = cyclic_blocks(seed)
    block = int(np.argmax(whole[0]))
    n = whole.copy()
    n[0, block] = 0
    y = n * np.random.default_rng(seed).integers(1, 50, n.shape)
    q = k * y.sum(1) - whole @ y.sum(0)
    above = t * k * (k - 1) * y[:, block].sum() + k * (t - 1) * q[0] - (t - 1) * q @ whole[:, block]
    found = no.missing_values(n, cells=[(1, block + 1)]).at(means=y)[1, block + 1]
    assert found == sympy.Rational(int(above), (k - 1) * (t * k * (k - 1) - k * (t - 1)))
