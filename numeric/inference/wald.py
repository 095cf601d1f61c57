"""The denominator df of a Wald test of several functions at once: Satterthwaite's, and Kenward and Roger's."""

import math

import numpy as np

from numeric.floats.matrix import Floats

# Kenward and Roger's test is exact where A₁ = q·A₂. Their general formula is then 0/0 at 2 and at 4 df.
_EXACT = 1e-9


def fai_cornelius_df(df: Floats) -> float:
    """The df of the F whose mean is that of the average of some squared t's, which have these df."""
    if not df.min() > 2:
        # That average has no mean, and the df tend to 2 as this case is approached.
        return float(np.minimum(2, df.max()))
    return float(2 + len(df) / np.sum(1 / (df - 2)))


def kenward_roger_scaling(derivatives: Floats, covariance: Floats) -> tuple[float, float]:
    """The multiple λ of Wald's F, and its df. Both are NaN where no F distribution has the moments that they match.

    `derivatives[u]` is that of the functions' covariance matrix by component u, in a basis where the matrix is I.
    `covariance` is that of the components.
    """
    q = derivatives.shape[1]
    traces, flat = np.einsum("uii->u", derivatives), derivatives.reshape(len(derivatives), -1)
    a1, a2 = float(traces @ covariance @ traces), float(np.vdot(covariance, flat @ flat.T))
    if math.isclose(a1, q * a2, rel_tol=_EXACT):
        return 1.0, 2 * q / a2
    b = (a1 + 6 * a2) / (2 * q)
    g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
    c1, c2, c3 = (c / (3 * q + 2 * (1 - g)) for c in (g, q - g, q + 2 - g))
    rho = ((1 - a2 / q) / (1 - c2 * b)) ** 2 * (1 + c1 * b) / (1 - c3 * b) / q
    df = 4 + (q + 2) / (q * rho - 1)
    scale = df * (1 - a2 / q) / (df - 2)
    return (scale, df) if df > 0 and scale > 0 else (math.nan, math.nan)
