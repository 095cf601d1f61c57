"""One error stratum for each combination of within factors: its sums of squares, and its sphericity."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from derive.base.partitions import Codes
from derive.model.design import Design
from derive.model.terms import RESIDUAL, Formula, Term
from numeric.analyses.repeated.subjects import Factors, Subjects, subsets
from numeric.floats import several
from numeric.floats.analysis import FloatAnalysis, float_analysis
from numeric.floats.matrix import Floats
from numeric.inference.multivariate import Roots
from numeric.inference.rounding import Rounding

# No factor of the user's can have this name.
_SIGN = f"{RESIDUAL} sign\0"


class Sphericity(NamedTuple):
    gg_epsilon: float
    hf_epsilon: float
    mauchly_w: float
    mauchly_p: float


class Stratum(NamedTuple):
    """`df` and `ss` are keyed by the between factors that are crossed with the stratum's `within` factors."""

    within: Factors
    df: dict[Factors, int]
    ss: dict[Factors, float]
    error_df: int
    error_ss: float
    sphericity: Sphericity
    roots: dict[Factors, Roots | None]


def scores_by_stratum(profiles: Floats, factors: Factors) -> Iterator[tuple[Factors, Floats]]:
    """Orthonormal scores of each profile, for each combination of the within factors, which are the later axes."""
    scores = profiles
    for axis, levels in enumerate(profiles.shape[1:], 1):
        scores = np.moveaxis(np.tensordot(scores, linalg.helmert(levels, full=True), (axis, 1)), -1, axis)
    for within in subsets(factors):
        contrasts = [slice(1, None) if factor in within else slice(1) for factor in factors]
        yield within, scores[:, *contrasts].reshape(len(scores), -1)


def strata(subjects: Subjects, method: str) -> Iterator[Stratum]:
    profiles = subjects.profiles()
    rounding = Rounding.of(float(np.sum(profiles**2)), subjects.rows.centre, profiles.ravel())
    group_of = subjects.group_of
    sizes = np.bincount(group_of)
    analysis = _mirrored(subjects, sizes, method)
    sources = {between: Term((*between, _SIGN)).name for between in subsets(subjects.between)}
    error_df = len(profiles) - len(sizes)

    for within, scores in scores_by_stratum(profiles, subjects.within):
        means = np.array([np.bincount(group_of, column) / sizes for column in scores.T])
        errors = scores - means.T[group_of]
        products = errors.T @ errors * bool(rounding.cleaned(np.sum(errors**2), error_df * len(means)))
        tested = {between: source for between, source in sources.items() if between or within}
        df = {between: analysis.df[source] * len(means) for between, source in tested.items()}
        ss = {
            between: math.fsum(analysis.forms[source].value(np.kron(row, [1, -1]), 0.0) for row in means) / 2
            for between, source in tested.items()
        }
        yield Stratum(
            within,
            df,
            {between: rounding.cleaned(value, df[between]) for between, value in ss.items()},
            error_df * len(means),
            float(products.trace()),
            _sphericity(products, error_df),
            {between: _roots(analysis, source, means, products, error_df) for between, source in tested.items()},
        )


def _roots(analysis: FloatAnalysis, source: str, means: Floats, error: Floats, error_df: int) -> Roots | None:
    """Of the multivariate test, in which the scores are several responses."""
    if error_df < len(means) or not analysis.df[source]:
        return None
    columns = np.kron(means, [1, -1]).T.astype(float)
    parts = [multiple * several.products(part, columns, True) for multiple, part in analysis.forms[source].parts]
    return Roots.of(np.sum(parts, axis=0) / 2, error, analysis.df[source], error_df)


def last_stratum(profiles: Floats, group_of: Codes) -> Floats:
    """What the groups' profiles and every other stratum leave of the measurements."""
    sizes = np.bincount(group_of)
    means = np.zeros((len(sizes), *profiles.shape[1:]))
    np.add.at(means, group_of, profiles)
    left = profiles - (means.T / sizes).T[group_of]
    for axis in range(1, profiles.ndim):
        left -= left.mean(axis=axis, keepdims=True)
    return left


def _mirrored(subjects: Subjects, sizes: NDArray[np.intp], method: str) -> FloatAnalysis:
    """The groups, crossed with a factor under which each score appears once with each sign.

    A within factor's own effect is the scores' general mean, for which the engine has no line. Here it is the sign's
    main effect, and each between term is its interaction with the sign, with twice the sum of squares.
    """
    design, count = subjects.rows.design, len(subjects.between)
    groups = design.codes[design.partition(subjects.between).members, :count]
    codes = np.column_stack([groups.repeat(2, axis=0), np.tile([0, 1], len(groups))])
    factors = (*subjects.between, _SIGN)
    mirrored = Design.from_cells(factors, [*design.levels[:count], "+-"], codes, sizes.repeat(2))
    return float_analysis(mirrored, Formula(None, tuple(map(Term, subsets(factors)[1:]))), method)


def _sphericity(products: NDArray[np.float64], df: int) -> Sphericity:
    """From the sums of squares and products of k orthonormal scores, on `df` degrees of freedom."""
    k = len(products)
    if k == 1:
        return Sphericity(1.0, 1.0, 1.0, 1.0)
    if not products.any():
        return Sphericity(math.nan, math.nan, math.nan, math.nan)
    values = linalg.eigvalsh(products * (k / products.trace()))
    gg = float(k / np.sum(values**2))
    # Lecoutre's form of Huynh and Feldt's ε, which is right for several groups too.
    hf = ((df + 1) * k * gg - 2) / (k * (df - k * gg)) if df > 1 and df > k * gg else math.nan
    if df < k or values[0] < 1e-12:
        return Sphericity(gg, hf, math.nan, math.nan)
    # Box's expansion of the statistic's distribution, to its second term.
    log_w, scale = min(float(np.log(values).sum()), 0), df - (2 * k**2 + k + 2) / (6 * k)
    weight = (k + 2) * (k - 1) * (k - 2) * (2 * k**3 + 6 * k**2 + 3 * k + 2) / (288 * (k * scale) ** 2)
    first, second = special.chdtrc(k * (k + 1) / 2 - 1 + np.array([0, 4]), -scale * log_w)
    return Sphericity(gg, hf, math.exp(log_w), min(1.0, float(first + weight * (second - first))))
