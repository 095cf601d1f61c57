"""The chance that Σ λ·χ²(df, noncentrality) is positive, by Imhof's inversion of its characteristic function φ.

Imhof's integral is ½ + (1/π)·∫ Im φ(u) du/u. With few df its tail falls off too slowly to be cut short, so it is
taken over t = log u, where both tails decay exponentially and the trapezoid rule converges geometrically.
With many df it oscillates. But φ is analytic off the imaginary axis, so the path may be turned through an angle ψ
that damps the waves, which adds ψ/π.
"""

import numpy as np
from numpy.typing import NDArray

from numeric.floats.matrix import Floats

_ANGLES = np.array([0, np.pi / 6, -np.pi / 6])
_FIRST_STEP = 0.5
_HALVINGS = 10
_NEGLIGIBLE_LOG = -34
_AGREEMENT = 1e-9
_DECIMALS = 13


def chance_positive(weights: Floats, df: Floats, noncentrality: Floats) -> float:
    """To about twelve decimals. A term whose weight or df is zero is ignored."""
    used = (weights != 0) & (df > 0)
    weights, df, noncentrality = weights[used], df[used], noncentrality[used]
    if not (weights > 0).any() or not (weights < 0).any():
        return float((weights > 0).any())
    weights = weights / (np.abs(weights) @ (df + noncentrality))

    def log_characteristic(logs: Floats, angle: float) -> NDArray[np.complex128]:
        z = np.multiply.outer(-1j * np.exp(logs + 1j * angle), weights)
        # NumPy's complex log1p loses the real part of a small argument, which large df would magnify.
        log1p = np.log1p(z.real * (2 + z.real) + z.imag**2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real)
        return -(log1p @ df + z / (1 + z) @ noncentrality) / 2

    # φ − 1 is below u/2 on the left; on the right |φ| falls at least as the largest weight's u^(−1/2).
    logs = np.arange(_NEGLIGIBLE_LOG, -2 * _NEGLIGIBLE_LOG - np.log(np.abs(weights).max()), _FIRST_STEP)
    moduli = np.array([log_characteristic(logs[::2], angle).real for angle in _ANGLES])
    best = np.exp(np.minimum(moduli, 50)).sum(axis=1).argmin()
    angle = _ANGLES[best]
    logs = logs[: 2 * np.flatnonzero(moduli[best] > _NEGLIGIBLE_LOG)[-1] + 3]

    step = _FIRST_STEP
    integral = step * np.exp(log_characteristic(logs, angle)).imag.sum()
    for _ in range(_HALVINGS):
        step /= 2
        coarser, integral = integral, integral / 2 + step * np.exp(log_characteristic(logs + step, angle)).imag.sum()
        if abs(integral - coarser) < _AGREEMENT:
            break
        logs = np.concatenate([logs, logs + step])
    return float(np.clip(round(0.5 + (angle + integral) / np.pi, _DECIMALS), 0, 1)) + 0.0
