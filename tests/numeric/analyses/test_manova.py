"""Several responses, against N × N matrices and against each response's own analysis."""

import pickle

import numpy as np
import pytest

import nonortho as no

NAMES = ["y1", "y2", "y3"]
MODELS = [
    ("a*b + (1|c)", "type1"),
    ("a*b + (1|c)", "type3"),
    ("a + b + (1|a:b)", "unweighted"),
    ("a + b + (1|a:b)", "unweighted-scaled"),
    ("a + (1|b) + (1|c) + (1|b:c)", "henderson2"),
    ("(1|a) + (1|b) + (1|a:b)", "henderson1"),
    ("(1|a) + (1|b) + (1|a:b)", "koch"),
    ("x*a + (1|c)", "type2"),
]


def simulated(count=3, rows=80):
    draw = np.random.default_rng(count)
    data = {name: draw.integers(levels, size=rows) for name, levels in zip("abc", (3, 4, 6), strict=True)}
    data["x"] = draw.normal(size=rows)
    y = 20 + draw.normal(size=(rows, count)) + draw.normal(size=(6, count))[data["c"]] + data["x"][:, None]
    return data | dict(zip(NAMES, y.T, strict=False)), y


def options(formula):
    return {"covariates": ["x"] * ("x" in formula)}


def alone(data, y, formula, method="type2", **more):
    return no.anova(data | {"y": y}, f"y ~ {formula}", method, **options(formula), **more)


def projector(*columns):
    matrix = np.hstack([np.eye(c.max() + 1)[c] if c.dtype.kind == "i" else c[:, None] for c in columns])
    return matrix @ np.linalg.pinv(matrix)


# With 200 responses the forms are written out as matrices.
@pytest.mark.parametrize("count", [3, 200])
@pytest.mark.parametrize(("formula", "method"), MODELS)
def test_each_response_has_its_own_analysis_and_products_follow_from_sums(formula, method, count):
    data, y = simulated(count)
    result = no.manova(data, y, formula, method, **options(formula))
    first, second, both = (alone(data, column, formula, method) for column in (y[:, 0], y[:, 1], y[:, 0] + y[:, 1]))
    for name in ("df", "ss", "f", "den_df", "p", "components"):
        known = pytest.approx(dict(getattr(second, name)), 1e-9, nan_ok=True)
        assert {key: values[1] for key, values in getattr(result, name).items()} == known
        assert dict(getattr(result["y2"], name)) == known
    for name, matrices in ("ss", result.sscp), ("components", result.covariance):
        one, other, total = (getattr(own, name) for own in (first, second, both))
        for key, matrix in matrices.items():
            assert matrix[0, 1] == pytest.approx((total[key] - one[key] - other[key]) / 2, abs=1e-9)


@pytest.mark.parametrize(("formula", "method"), [m for m in MODELS if m[1] != "henderson1"])
def test_large_effects_do_not_cancel(formula, method):
    data, y = simulated()
    y = y + 1e6 * data["a"][:, None]
    found = {source: ss[2] for source, ss in no.manova(data, y, formula, method, **options(formula)).ss.items()}
    assert found == pytest.approx(dict(alone(data, y[:, 2], formula, method).ss), 1e-7)


def test_tests_and_correlations_from_their_definitions():
    data, y = simulated()
    a, c, x = data["a"], data["c"], data["x"]
    result, whole = no.manova(data, NAMES, "x + a + (1|c)", covariates="x"), projector(a, c, x)
    error, error_df = y.T @ (y - whole @ y), len(y) - round(whole.trace())
    for source, form in ("a", whole - projector(c, x)), ("c", whole - projector(a, x)):
        h = y.T @ form @ y
        assert result.wilks[source].statistic == pytest.approx(np.linalg.det(error) / np.linalg.det(h + error))
        assert result.pillai[source].statistic == pytest.approx(np.linalg.solve(h + error, h).trace())
    covariance = (h - 5 * error / error_df) / np.sum(form * (c[:, None] == c))
    assert result.covariance["c"] == pytest.approx(covariance)
    assert result.correlation["c"][0, 2] == pytest.approx(
        covariance[0, 2] / np.sqrt(covariance[0, 0] * covariance[2, 2])
    )


@pytest.mark.parametrize("method", ["type2", "unweighted"])
def test_one_response_gives_the_f_test(method):
    data, y = simulated()
    result, known = no.manova(data, ["y1"], "a*b", method), alone(data, y[:, 0], "a*b", method)
    for tests in result.wilks, result.pillai:
        assert {source: test.p for source, test in tests.items()} == pytest.approx(dict(known.p))


@pytest.mark.parametrize("reml", [False, True])
def test_responses_that_lack_different_rows(reml):
    data, y = simulated()
    y[[1, 5], 0] = y[[1, 5], 2] = y[7, 1] = np.nan
    result = no.manova(data, y, "x + a + (1|c)", covariates="x", reml=reml)
    for place in range(3):
        known = alone(data, y[:, place], "x + a + (1|c)", reml=reml)
        assert (result.p["a"][place], result.components["c"][place]) == pytest.approx(
            (known.p["a"], known.components["c"])
        )
        assert result[place].residuals == pytest.approx(known.residuals, abs=1e-6, nan_ok=True)
    assert "lack different rows" in result.notes[0]
    assert pickle.loads(pickle.dumps(result)).render("json") == result.render("json")
    if reml:
        with pytest.raises(no.InputError, match="fitted by itself"):
            result.wilks["a"]
    else:
        kept = ~np.isnan(y).any(axis=1)
        complete = no.manova({k: v[kept] for k, v in data.items()}, y[kept], "x + a + (1|c)", covariates="x")
        assert result.wilks["a"].p == pytest.approx(complete.wilks["a"].p)
        assert "only the 77 rows" in result.notes[1]


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow", "lazy"])
def test_frames_and_large_integers(library):
    module = pytest.importorskip("polars" if library == "lazy" else library)
    make = getattr(module, {"pyarrow": "table", "lazy": "LazyFrame"}.get(library, "DataFrame"))
    data, y = simulated()
    whole = (100 * y).astype(np.int64)
    known = pytest.approx([alone(data, column, "a*b").p["a"] for column in whole.T])
    for shift in 0, 2**60:
        frame = make(data | dict(zip(NAMES, whole.T + shift, strict=True)))
        assert no.manova(frame, NAMES, "a*b").p["a"] == known
        assert no.manova(frame, whole + shift, "a*b").p["a"] == known


def test_what_has_no_multivariate_test_is_noted():
    data, _ = simulated()
    for result, note in [
        (no.manova(data, ["y1", "y2", "y1 - y2"], "a"), "a combination of the others"),
        (no.manova(data, NAMES, "a + (1|b) + (1|a:b)"), "a single mean square"),
        (no.manova(data, simulated(200)[1], "a"), "fewer than the 200 responses"),
    ]:
        assert np.isnan(result.wilks["a"].p) and note in " ".join(result.notes)


@pytest.mark.parametrize(
    ("responses", "formula", "message"),
    [
        (lambda y: y.T, "a", "have 3 rows, and the data have 80"),
        (lambda y: y + 1j, "a", "array of numbers"),
        (lambda y: y * 1e-200, "a", "differ by too little"),
        (lambda y: y * [1, np.inf, 1], "a", "Row 1 of the response y2"),
        (lambda y: y * [1, np.nan, 1], "a", "Every value of y2 is missing"),
        (lambda y: np.vstack([y[:1], y[1:] * [1, np.nan, 1]]), "a*b", r"rows that have y2 \(1\)"),
        (lambda y: ["y1", "y1"], "a", "named twice"),
        (lambda y: ["y1", "y-2 (kg)"], "a", r"no column 'y-2 \(kg\)'"),
        (lambda y: ["y1", "a"], "a", "is a response"),
        (lambda y: NAMES, "y1 ~ a", "leave `y1 ~` out"),
    ],
)
def test_bad_input(responses, formula, message):
    data, y = simulated()
    with pytest.raises(no.InputError, match=message):
        no.manova(data, responses(y), formula)
