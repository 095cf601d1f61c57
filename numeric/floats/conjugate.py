"""Conjugate gradients for a block of right-hand sides, and the seeded ±1 probes that estimate traces."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from derive.base.errors import InputError, listing, unknown
from derive.base.progress import progress
from derive.base.remedies import option
from numeric.floats.matrix import Floats

SOLVERS = ("direct", "iterative")
ITERATIVE_TABLES = ("type1", "type2", "henderson1")
MAX_STEPS = 20_000
# Eight floats fill a line of the cache. Sparse products gain nothing from wider blocks, and large ones lose.
BLOCK = 8
# A residual that is this share of its right-hand side leaves every printed digit right.
TIGHT = 1e-11
# The matrices have a unit diagonal, so a direction with less curvature than this is in the null space.
_FLAT = 1e-14

# Probes are added until the Monte Carlo error is the first share of a standard error; or, if costly, the second.
_WANTED_SHARE, _NEEDED_SHARE = 0.025, 0.08
_CHEAP_WORK = 5e8
MAX_PROBES = 2_048


def check_solver(solver: object, method: str) -> None:
    if solver is not None and (not isinstance(solver, str) or solver not in SOLVERS):
        raise unknown("solver", solver, SOLVERS)
    if solver == "iterative" and method not in (served := ("reml", "ml", *ITERATIVE_TABLES)):
        raise InputError(
            f"{option('solver', 'iterative')} is for {listing(served)}. Leave it out for {method}, or choose one of "
            f"those as the {option('method')}."
        )


class Solution(NamedTuple):
    """`lengths` and `turns` are the α and β of each step and column, and 0 once a column is done."""

    values: Floats
    converged: bool
    lengths: Floats
    turns: Floats

    def log_quadrature(self) -> Floats:
        """b'·log(A)·b/b'b for each right-hand side, from the Lanczos matrix that its steps define."""
        found = np.zeros(self.lengths.shape[1])
        for column, (lengths, turns) in enumerate(zip(self.lengths.T, self.turns.T, strict=True)):
            if steps := np.count_nonzero(lengths):
                inverse, turns = 1 / lengths[:steps], turns[: steps - 1]
                diagonal = inverse + np.append(0, turns * inverse[:-1])
                nodes, vectors = linalg.eigh_tridiagonal(diagonal, np.sqrt(turns) * inverse[:-1])
                found[column] = vectors[0] ** 2 @ np.log(np.maximum(nodes, _FLAT))
        return found


def dots(one: Floats, other: Floats) -> Floats:
    """The inner product of each pair of columns."""
    return np.einsum("ij,ij->j", one, other)


def conjugate_gradients(
    times: Callable[[Floats], Floats], right: Floats, tolerance: float = TIGHT, most_steps: int | None = None
) -> Solution:
    """Solve A·x = `right`, where A is semi-definite and scaled to a unit diagonal, and `times` multiplies by it.

    The `tolerance` is a share of the residual after one step, which is what A's other entries leave to do.
    """
    found, least = _iterate(
        times, right, tolerance, most_steps or MAX_STEPS, min(tolerance, TIGHT) ** 2 * dots(right, right)
    )
    return found if least is None else _iterate(times, right, tolerance, most_steps or MAX_STEPS, least)[0]


def _iterate(
    times: Callable[[Floats], Floats], right: Floats, tolerance: float, most_steps: int, goal: Floats
) -> tuple[Solution, Floats | None]:
    """Rounding may leave part of `right` outside a singular A's range, and the steps then run off along a null vector.

    In that case it also gives the least squared residuals that it met, as the `goal` at which to stop instead.
    """
    residual = np.array(right, float, order="C")
    values, direction, squares = np.zeros_like(residual), residual.copy(), dots(residual, residual)
    is_open, least, has_run_off = squares > goal, squares, False
    lengths, turns = [], []
    for step in progress(iter(range(most_steps)), "Conjugate gradients"):
        if not is_open.any():
            break
        image = times(direction)
        curvature = dots(direction, image)
        is_flat = is_open & ~(curvature > _FLAT * dots(direction, direction))
        is_open, has_run_off = is_open & ~is_flat, has_run_off or bool(is_flat.any())
        lengths.append(np.divide(squares, curvature, out=np.zeros_like(squares), where=is_open))
        image *= lengths[-1]
        residual -= image
        values += np.multiply(direction, lengths[-1], out=image)
        before, squares = squares, dots(residual, residual)
        least = np.minimum(least, squares)
        if not step:
            goal = np.maximum(goal, tolerance**2 * np.minimum(before, squares))
        is_open &= squares > goal
        turns.append(np.divide(squares, before, out=np.zeros_like(squares), where=is_open))
        direction *= turns[-1]
        direction += residual
    shape = (len(lengths), len(squares))
    found = Solution(values, not is_open.any(), np.reshape(lengths, shape), np.reshape(turns, shape))
    return found, np.maximum(goal, 1.01 * least) if has_run_off else None


def signs(rows: int, probes: slice, stream: int) -> Floats:
    """Columns of ±1. Each depends only on its number and the `stream`, so more probes keep the earlier ones."""
    bits = [np.random.default_rng([stream, probe]).bytes(rows // 8 + 1) for probe in range(probes.start, probes.stop)]
    ones = np.unpackbits(np.frombuffer(b"".join(bits), np.uint8).reshape(len(bits), -1), axis=1, count=rows)
    return (1 - 2 * ones.view(np.int8)).T.astype(float, order="C")


def units(rows: int, probes: slice) -> Floats:
    """Columns of the identity. With all of them, a trace is exact."""
    return np.eye(rows, probes.stop - probes.start, -probes.start)


def probes_wanted(probes: int, share: float, work: float) -> int:
    """How many to take, where so many `probes` left this `share` of a standard error, and each takes this `work`."""
    wanted, needed = (probes * (share / goal) ** 2 for goal in (_WANTED_SHARE, _NEEDED_SHARE))
    count = max(needed, min(wanted, _CHEAP_WORK / work))
    # A margin saves going round again for a few more.
    return probes if not count > probes else min(BLOCK * int(1.25 * count / BLOCK + 1), MAX_PROBES)
