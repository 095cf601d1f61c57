"""Minimise −2 log L over components that may not be negative, for many data sets at once.

Each step minimises a quadratic model within the bounds, so a component that belongs on the boundary becomes exactly 0.
The model's curvature is the average information, corrected by the change in the gradient over the last step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from derive.base.progress import progress
from numeric.floats.matrix import Floats

MAX_ITERATIONS = 200
_MAX_HALVINGS = 12
# A full step from a high start can leap over the minimum into a lesser one at 0, so the first few at most halve.
_CAUTIOUS_STEPS = 4
# Near the minimum, more steps than this only chase rounding.
_MAX_NEAR_STEPS = 8
# These are changes in −2 log L, which do not depend on the response's units.
_NEAR = 1e-5
_SECANT_RANGE = 1.0


class Precision(NamedTuple):
    """Gains in −2 log L. The search ends below `converged`, or where the next gain would be below `forecast`.

    Below `blind` the deviance cannot tell whether a step helps, and below `near` a search that stalls has converged.
    """

    converged: float = 1e-12
    forecast: float = 0
    near: float = _NEAR
    blind: float = _NEAR


EXACT = Precision()
# A costly objective is not called just to confirm a step that, at the rate so far, leaves nothing to gain.
COSTLY = Precision(forecast=1e-11)
# The deviance and its gradient have Monte Carlo errors of their own, so the search is for the gradient's zero.
PROBED = Precision(1e-7, 1e-10, 1e-3, 4)
# Where every term has many levels, the average information is all but the true curvature, and forecasts hold.
PROBED_LARGE = PROBED._replace(forecast=1e-6)


class Iterate(NamedTuple):
    """−2 log L at `sigma2`, with its gradient and average information. The first axis runs over data sets."""

    sigma2: Floats
    deviance: Floats
    gradient: Floats
    curvature: Floats


class Maxima(NamedTuple):
    """The estimates for each data set, with the components along the last axis.

    `noise` is the Monte Carlo error of each, and then of −2 log L.
    """

    sigma2: Floats
    minus2loglik: Floats
    converged: NDArray[np.bool_]
    iterations: NDArray[np.intp]
    noise: Floats

    def winners(self, tries: int) -> NDArray[np.intp]:
        """The best of each run of so many searches. At one maximum, it is one that converged."""
        merit = np.nan_to_num(self.minus2loglik - 1e-4 * self.converged, nan=np.inf).reshape(-1, tries)
        return merit.argmin(axis=1) + tries * np.arange(len(merit))

    def best(self, tries: int) -> "Maxima":
        rows = self.winners(tries)
        return Maxima(
            self.sigma2[rows], self.minus2loglik[rows], self.converged[rows], self.iterations[rows], self.noise[rows]
        )


# Takes the data sets' numbers and their components. It may rescale the components to a better point.
Objective = Callable[[NDArray[np.intp], Floats], Iterate]


def minimise(objective: Objective, start: Floats, precision: Precision = EXACT) -> Maxima:
    """Search from each row of `start`."""
    point = objective(np.arange(len(start)), start)
    is_finite = np.isfinite(point.deviance)
    # A start that cannot be evaluated counts as one step that failed.
    noise = np.zeros((len(start), start.shape[1] + 1))
    fits = Maxima(point.sigma2, point.deviance, np.zeros(len(start), bool), (~is_finite).astype(np.intp), noise)
    rows = np.flatnonzero(is_finite)
    point = _select(point, rows)
    near_steps, last_gains = np.zeros(len(start), np.intp), np.zeros(len(start))
    for iteration in progress(iter(range(MAX_ITERATIONS)), "Maximising the likelihood"):
        if not len(rows):
            break
        step, vanishes = _bounded_step(point, iteration < _CAUTIOUS_STEPS)
        gain = -np.sum(step * point.gradient, axis=1)
        near_steps[rows] = (near_steps[rows] + 1) * (gain < precision.near)
        gain[near_steps[rows] > _MAX_NEAR_STEPS] = 0
        is_last = (gain < precision.near) & (gain**2 < precision.forecast * np.minimum(last_gains[rows], _SECANT_RANGE))
        is_last |= gain < precision.converged
        last_gains[rows] = gain
        moved, improved = _line_search(objective, rows, point, step, gain, is_last, precision.blind)
        fits.sigma2[rows], fits.minus2loglik[rows] = moved.sigma2, moved.deviance
        fits.iterations[rows] += 1
        # Where rounding hides any further gain, a point that is near the minimum has converged too.
        done = ~improved & (gain < precision.near)
        fits.converged[rows[done]] = True
        fits.sigma2[rows[done & vanishes], -1] = 0
        point = _select(_with_secant(point, moved, gain < _SECANT_RANGE), improved)
        rows = rows[improved]
    return fits


def _select(point: Iterate, rows: NDArray[np.intp] | NDArray[np.bool_]) -> Iterate:
    return Iterate(*(field[rows] for field in point))


def _bounded_step(point: Iterate, is_cautious: bool) -> tuple[Floats, NDArray[np.bool_]]:
    """Follow Newton's direction to the first bound, hold that component, and solve again.

    V is singular at a residual of 0, so that one falls tenfold at most. Also says where nothing is left of it.
    """
    sigma2, _, gradient, curvature = point
    count, size = sigma2.shape
    vanishes = (gradient[:, -1] > 0) & (gradient[:, -1] * sigma2[:, -1] < _NEAR)
    vanishes &= gradient[:, -1] > 1e3 * curvature[:, -1, -1] * sigma2[:, -1]
    lowest = -sigma2
    lowest[:, -1] *= 0.9 * ~vanishes
    if is_cautious:
        lowest[:, :-1] *= np.where(gradient * sigma2 > _NEAR, 0.5, 1)[:, :-1]
    # Where the data show no trace of a term, its average information is 0, and its gradient gives the scale.
    scales = np.sqrt(np.maximum(np.einsum("bii->bi", curvature), 0) + 1e-12 * gradient**2)
    scaled = curvature / scales[:, :, None] / scales[:, None, :]
    free = (lowest < 0) | (gradient < 0)
    step = np.zeros_like(sigma2)
    for _ in range(size):
        system = scaled * (free[:, :, None] & free[:, None, :]) + np.eye(size) * np.where(free, 1e-10, 1)[:, None]
        slope = (gradient + np.einsum("bij,bj->bi", curvature, step)) * free
        direction = -np.linalg.solve(system, (slope / scales)[..., None])[..., 0] / scales
        room = np.divide(lowest - step, direction, out=np.full((count, size), np.inf), where=direction < 0)
        length = np.minimum(room.min(axis=1, keepdims=True), 1)
        held = room <= length
        step = np.where(held, lowest, np.maximum(step + length * direction, lowest))
        free &= ~held
        if not held.any():
            break
    return step, vanishes


def _line_search(
    objective: Objective,
    rows: NDArray[np.intp],
    point: Iterate,
    step: Floats,
    gain: Floats,
    is_last: NDArray[np.bool_],
    blind: float,
) -> tuple[Iterate, NDArray[np.bool_]]:
    """Halve each step until it helps. A last step is taken unseen."""
    moved = Iterate(*(field.copy() for field in point))
    moved.sigma2[is_last] += step[is_last]
    moved.deviance[is_last] -= gain[is_last] / 2
    improved = np.zeros(len(rows), bool)
    waiting = np.flatnonzero(~is_last & np.isfinite(gain))
    for halvings in range(_MAX_HALVINGS):
        if not len(waiting):
            break
        trial = objective(rows[waiting], point.sigma2[waiting] + step[waiting] / 2**halvings)
        slope = np.sum(trial.gradient * step[waiting], axis=1)
        # Close to the minimum the deviance changes by less than its rounding, but the slope still shows progress.
        helps = np.where(
            gain[waiting] < blind,
            (np.abs(slope) < 0.9 * gain[waiting]) | (trial.deviance < point.deviance[waiting] - gain[waiting] / 2),
            trial.deviance < point.deviance[waiting] - 0.01 * gain[waiting] / 2**halvings,
        )
        # A step that leaves the slope as steep, short of a bound, has helped too, unless rounding could have made it.
        helps |= (gain[waiting] > _NEAR) & (gain[waiting] < blind) & (slope < 0)
        helps &= np.isfinite(trial.deviance)
        for field, values in zip(moved, trial, strict=True):
            field[waiting[helps]] = values[helps]
        improved[waiting[helps]] = True
        waiting = waiting[~helps]
    return moved, improved


def _with_secant(before: Iterate, after: Iterate, is_close: NDArray[np.bool_]) -> Iterate:
    """One BFGS update. Without it, average information converges slowly on small samples."""
    step, change = after.sigma2 - before.sigma2, after.gradient - before.gradient
    predicted = np.einsum("bij,bj->bi", after.curvature, step)
    seen, expected = np.sum(step * change, axis=1), np.sum(step * predicted, axis=1)
    rows = is_close & (expected > 0) & (seen > 0.01 * expected) & (seen < 100 * expected)
    curvature = after.curvature.copy()
    for vector, weight in ((change[rows], 1 / seen[rows]), (predicted[rows], -1 / expected[rows])):
        curvature[rows] += np.einsum("b,bi,bj->bij", weight, vector, vector)
    return after._replace(curvature=curvature)
