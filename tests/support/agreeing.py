"""Reduce a table of expected mean squares to plain numbers, by any of the five paths, so that they can be compared."""

import math

import numpy as np
from flint import fmpq

import nonortho as no
from derive.model.model import Model
from numeric.dense.derivation import DenseTraces
from numeric.floats.analysis import FloatAnalysis

METHODS = ("type1", "type2", "type3", "henderson1", "unweighted", "unweighted-approx")
# These do not change when the levels are put in another order.
MOMENTS = ("table", "df", "estimators", "denominator", "bias", "variance")
PARTS = (*MOMENTS, "form", "q")
WITHIN = 5


def attempt(derive, *arguments, **options):
    """The table, or None where it is refused."""
    try:
        return derive(*arguments, **options)
    except no.InputError:
        return None


class Point:
    """Unremarkable values for a table's mean squares, components, cell means and fixed effects."""

    def __init__(self, table):
        generator = np.random.default_rng(1)
        model = Model.of(table.design, table.formula)
        self.ms = {source: 2 + (7 * place**2) % 11 + place / 8 for place, source in enumerate(table.sources)}
        self.sigma2 = {u: 1 + (5 * place**2) % 7 + place / 4 for place, u in enumerate(table.components)}
        self.means = generator.integers(-9, 10, table.design.shape)
        self.effects, self.fixed_means = {}, np.zeros(len(table.design.codes))
        for term in model.fixed:
            axes = [table.design.factors.index(factor) for factor in term.factors]
            self.effects[term.name] = generator.integers(-9, 10, [table.design.shape[axis] for axis in axes])
            self.fixed_means += self.effects[term.name][tuple(table.design.codes[:, axes].T)]


def exactly(formulas, counts, **values):
    return formulas.at(counts, **values)


def compiled(formulas, counts, **values):
    return no.lambdify(formulas)(counts, **values)


def evaluated(table, counts, evaluate=exactly, parts=PARTS):
    """{(part, key): value} from the table's Formulas, or None for a table that was refused."""
    if table is None:
        return None
    point = Point(table)
    asked = {
        "table": lambda: evaluate(table, counts),
        "df": lambda: evaluate(no.Formulas(dict(table.df), table.design, "df"), counts),
        "estimators": lambda: evaluate(table.estimators, counts, ms=point.ms),
        "denominator": lambda: evaluate(table.denominator, counts, ms=point.ms),
        "bias": lambda: evaluate(table.bias, counts, sigma2=point.sigma2),
        "variance": lambda: evaluate(table.variance, counts, sigma2=point.sigma2),
        "form": lambda: evaluate(table.form, counts, means=point.means, ssw=WITHIN),
        "q": lambda: evaluate(table.q, counts, effects=point.effects or None),
    }
    return _flat(table, {part: asked[part]() for part in parts})


def computed(table, parts=PARTS):
    """The same from a table of numbers, without the cost of going through SymPy."""
    if table is None:
        return None
    point, derivation, components = Point(table), table._derivation, table.components
    squares = {(u, v): point.sigma2[u] * point.sigma2[v] for u in components for v in components}
    asked = {
        "table": lambda: table,
        "df": lambda: table.df,
        "estimators": lambda: {u: _dot(own, point.ms) for u, own in derivation.equations.estimators.items()},
        "denominator": lambda: {s: _dot(own, point.ms) for s, own in derivation.equations.denominators.items()},
        "bias": lambda: {u: _dot(derivation.bias(u), point.sigma2) for u in components},
        "variance": lambda: {u: _dot(derivation.covariance(u, u), squares) for u in components},
        "form": lambda: _mean_squares(derivation, point.means[tuple(table.design.codes.T)], WITHIN),
        "q": lambda: _mean_squares(derivation, point.fixed_means, 0),
    }
    return _flat(table, {part: asked[part]() for part in parts})


def _dot(weights, values):
    return math.nan if weights is None else sum(float(weight) * values[key] for key, weight in weights.items())


def _mean_squares(derivation, means, within):
    counts = derivation.design.cell_counts
    if not isinstance(derivation, DenseTraces):
        exact = not isinstance(derivation, FloatAnalysis)
        squares = derivation.sums_of_squares(np.array([fmpq(int(m)) for m in means]) if exact else 1.0 * means, within)
        return {source: float(squares[source]) / float(df) if df else math.nan for source, df in derivation.df.items()}
    # Two observations of the largest cell carry all the variation within cells.
    y = np.repeat(means, counts).astype(float)
    first = counts[: counts.argmax()].sum()
    y[first : first + 2] += np.array([1, -1]) * math.sqrt(within / 2)
    return {s: y @ derivation.matrices[s] @ y if df else math.nan for s, df in derivation.df.items()}


def _flat(table, parts):
    found = {(part, key): np.array(value, float)[()] for part, values in parts.items() for key, value in values.items()}
    return found | {("fixed", source, term): 1.0 for source, terms in table.fixed.items() for term in terms}


def assert_agree(expected, **others):
    """All refuse, or all give the same numbers, with NaN in the same places."""
    for path, found in others.items():
        assert (found is None) == (expected is None), f"{path} {'refuses' if found is None else 'does not refuse'}"
        if found is not None:
            assert found.keys() == expected.keys(), path
            wanted, given = np.array([(value, found[key]) for key, value in expected.items()]).T
            # An entry that is exactly zero is matched to the rounding of the largest.
            close = np.isclose(given, wanted, rtol=1e-9, atol=1e-13 * np.nanmax(np.abs(wanted)), equal_nan=True)
            wrong = {key: (expected[key], found[key]) for key, fits in zip(expected, close, strict=True) if not fits}
            assert not wrong, f"{path} differs: {wrong}"
