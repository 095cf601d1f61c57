from itertools import product

import numpy as np
import pytest
import sympy

import nonortho as no

COUNTS = np.array([[0, 1, 3], [2, 2, 1], [3, 1, 2]])
SIGMA2 = {"A": 2, "B": 3, "A:B": 5, "Residual": 7}
SQUARED_ROWS = "b/(a-1) sum((R_i/b - G/(ab))^2, i=1..a)"


def from_observations(counts, statistic, means, sigma2, centred=False):
    """Moments of y'Py + l'y + c from N × N matrices. `statistic` takes the table of means, and SSW."""
    rows, columns = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0).T

    def value(y):
        table = np.zeros(counts.shape)
        np.add.at(table, (rows, columns), y / counts[rows, columns])
        return statistic(table, ((y - table[rows, columns]) ** 2).sum())

    units = np.eye(len(rows))
    constant, singles = value(0 * rows), np.array([value(unit) for unit in units])
    linear = (singles - [value(-unit) for unit in units]) / 2
    matrix = (np.array([[value(u + v) for u in units] for v in units]) - singles - singles[:, None] + constant) / 2
    same_row, same_column = (np.equal.outer(codes, codes) for codes in (rows, columns))
    both = (same_row - centred / len(counts)) * same_column
    kernels = {"A": same_row, "B": same_column, "A:B": both, "Residual": units}
    covariance = sum(kernels[component] * size for component, size in sigma2.items())
    mean = np.broadcast_to(means, counts.shape)[rows, columns]
    gradient, spread = 2 * matrix @ mean + linear, matrix @ covariance
    return {
        **{component: np.sum(matrix * kernels[component]) for component in sigma2},
        "fixed": value(mean),
        "expectation": value(mean) + np.trace(spread),
        "variance": 2 * np.trace(spread @ spread) + gradient @ covariance @ gradient,
    }


def as_floats(formulas):
    return {key: float(value) for key, value in formulas.items()}


STATISTICS = [
    (SQUARED_ROWS, lambda y, ssw: 3 / 2 * ((y.sum(1) / 3 - y.sum() / 9) ** 2).sum()),
    (
        "(R1 + 2)(C2 - ybar21) + 3G - SSW/4",
        lambda y, ssw: (y[0].sum() + 2) * (y[:, 1].sum() - y[1, 0]) + 3 * y.sum() - ssw / 4,
    ),
    (
        "sum(sum(n[i,j] mean[i,j], j=1..b)^2/sum(n[i,j], j=1..b), i=2..a)",
        lambda y, ssw: ((COUNTS * y).sum(1) ** 2 / COUNTS.sum(1))[1:].sum(),
    ),
    ("(aR1 + bC1 - G)/((a-1)(b-1))", lambda y, ssw: (3 * y[0].sum() + 3 * y[:, 0].sum() - y.sum()) / 4),
]
DESIGNS = [no.Design(COUNTS), no.Design.symbolic((3, 3), empty=[(1, 1)]), no.Family(empty=[(1, 1)])]


@pytest.mark.parametrize(("design", "statistic"), list(product(DESIGNS, STATISTICS)))
def test_moments_are_those_of_the_observations(design, statistic):
    text, function = statistic
    found = no.expect(design, text).at(COUNTS, mu=4, sigma2=SIGMA2)
    assert as_floats(found) == pytest.approx(from_observations(COUNTS, function, 4, SIGMA2), abs=1e-9)


@pytest.mark.parametrize(("design", "restricted"), list(product(DESIGNS[::2], (False, True))))
def test_fixed_effects_and_the_restricted_model(design, restricted):
    text, function = STATISTICS[1]
    effects, sigma2 = np.array([1, -2, 5]), {"B": 3, "A:B": 5, "Residual": 7}
    e = no.expect(design, text, "A + (1|B) + (1|A:B)", restricted=restricted)
    expected = from_observations(COUNTS, function, 4 + effects[:, None], sigma2, restricted)
    assert as_floats(e.at(COUNTS, mu=4, sigma2=sigma2, effects={"A": effects})) == pytest.approx(expected)


def test_a_family_with_m_empty_cells():
    counts = np.array([[0, 0, 1, 2], [2, 1, 1, 3], [1, 1, 2, 1]])
    e = no.expect(no.Family.same_row(), "sum(C_j^2, j=1..b)/a - G^2/(ab) + SSW")
    expected = from_observations(counts, lambda y, ssw: (y.sum(0) ** 2).sum() / 3 - y.sum() ** 2 / 12 + ssw, 4, SIGMA2)
    assert no.lambdify(e)(counts, mu=4, sigma2=SIGMA2) == pytest.approx(expected)


def test_the_textbook_mean_square_of_a_balanced_table():
    e = no.expect(no.Family.balanced(["A", "B"]), f"n {SQUARED_ROWS}")
    where = {"E": "σ²_e + n σ²_AB + b n σ²_A"}
    assert e.verify("expectation", "E", where=where).proved
    assert e.verify("variance", "2E²/(a-1)", where=where).proved


@pytest.mark.parametrize("design", [no.Design.symbolic((2, 3), empty=[(1, 1)]), no.Family(empty=[(1, 1)])])
def test_a_derived_mean_square_has_its_own_expectation(design):
    table = no.ems(design, method="unweighted")
    for source in ("A", "Residual"):
        e = no.expect(design, table.form[source])
        assert all(e.verify(component, table[source, component]).proved for component in table.components)


def test_a_weight_may_not_divide_by_an_empty_cells_count():
    with pytest.raises(no.InputError, match=r"count of cell \(1, 1\), which is empty"):
        no.expect(no.Family.same_row(), "G^2 sum(1/n[i,j], i=1..a, j=1..b)")


def test_a_statistic_in_sympy_with_abbreviations():
    design = no.Design.symbolic((2, 2))
    y = design.mean
    e = no.expect(design, sympy.Symbol("d") ** 2 / 4, where={"d": y[1, 1] - y[1, 2] - y[2, 1] + y[2, 2]})
    expected = e.sigma2["A:B"] + e.sigma2["Residual"] * sum(1 / count for count in design.n.values()) / 4
    assert (e["A"], e["B:A"], e["fixed"]) == (0, 1, 0)
    assert sympy.expand(e["expectation"] - expected) == sympy.expand(e["variance"] - 2 * expected**2) == 0
    assert "coefficient of σ²_A" in str(e)


@pytest.mark.parametrize("design", DESIGNS[1:])
@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        ("G^3", "degree 3"),
        ("G SSW", "degree 3"),
        ("R1/G", "divides by an expression"),
        ("ybar11^2", "empty"),
        ("G^(1/2)", "whole number"),
        (sympy.Abs(sympy.Symbol("G")), "A statistic is made of"),
    ],
)
def test_what_is_no_quadratic_is_refused(design, statistic, message):
    with pytest.raises(no.InputError, match=message):
        no.expect(design, statistic)


@pytest.mark.parametrize(
    ("family", "statistic", "message"),
    [
        (no.Family(), "ybar33^2", "depends on the sizes"),
        (no.Family(), "sum(ybar[i,1], i=1..a+1)", "outside the a levels"),
        (no.Family(), "sum(ybar[i,j], i=1..a, j=1..i)", "limits that vary"),
        (no.Family(), "sum(ybar[i,j], i=1..2, j=1..i)", "limits that vary"),
    ],
)
def test_what_has_no_closed_form_here_is_refused(family, statistic, message):
    with pytest.raises(no.InputError, match=message):
        no.expect(family, statistic)


@pytest.mark.parametrize(
    ("family", "counts", "statistic", "on_design"),
    [
        (no.Family.diagonal(), [[0, 1, 2], [3, 0, 1], [2, 2, 4]], "G^2", "G^2"),
        (
            no.Family.unbalanced("A"),
            [2, 5, 3],
            "sum(n[i]^2 ybar[i]^2, i=1..a) + ybar[1] ybar[2]",
            "4 ybar1^2 + 25 ybar2^2 + 9 ybar3^2 + ybar1 ybar2",
        ),
    ],
)
def test_any_family_has_the_moments_of_its_designs(family, counts, statistic, on_design):
    closed, exact = no.expect(family, statistic), no.expect(counts, on_design)
    values = {"sigma2": dict(zip(closed.sigma2, (2, 3, 5, 7), strict=False)), "mu": 11}
    assert dict(closed.at(counts, **values)) == dict(exact.at(**values))


def test_a_sum_along_the_diagonal_agrees_with_a_design():
    statistic, counts = "sum(R[i] C[i], i=1..M)", [[0, 2, 3], [4, 0, 6], [2, 7, 1]]
    closed, exact = no.expect(no.Family.diagonal(), statistic).at(counts), no.expect(counts, statistic)
    assert all((closed[key] - exact[key]).expand() == 0 for key in exact)
