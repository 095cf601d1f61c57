"""Kuiper's iteration: take the treatment means off the residual, then its block means, and repeat."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from derive.base.errors import InputError
from derive.base.lookup import Lookup, by_label
from derive.base.remedies import option
from derive.display.layout import Equations, Report, Table
from derive.display.result import Result
from numeric.data.cell_data import CellData
from numeric.floats.matrix import Floats

MAX_STEPS = 10_000
MAX_STORED_VALUES = 10**8
_MAX_PRINTED_TREATMENTS = 12


class Sweep(NamedTuple):
    """What one sweep took off, in the order of the levels, and the residual sum of squares that it left."""

    treatments: Floats
    blocks: Floats
    residual_ss: float


@dataclass(frozen=True, repr=False, eq=False)
class Kuiper(Result):
    """The `steps` add up to a least-squares fit. `means` are Tocher's, and `ss` is the adjusted treatment SS."""

    steps: tuple[Sweep, ...]
    means: Lookup[float]
    ss: float
    converged: bool
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        steps = [{name: np.asarray(value).tolist() for name, value in step._asdict().items()} for step in self.steps]
        ends = {"means": dict(self.means), "ss": self.ss, "converged": self.converged, "notes": list(self.notes)}
        return {"steps": steps, **ends}

    def _steps(self, labels: tuple[str, ...]) -> Table:
        rows = (
            (number, *step.treatments[: len(labels)].tolist(), step.residual_ss)
            for number, step in enumerate(self.steps, 1)
        )
        return Table(("step", *labels, "residual SS"), tuple(rows))

    def _frame(self) -> Table:
        return self._steps(tuple(map(str, self.means)))

    def _report(self) -> Report:
        steps = self._frame() if len(self.means) <= _MAX_PRINTED_TREATMENTS else self._steps(())
        means = Table(("treatment", "adjusted mean"), tuple((str(label), mean) for label, mean in self.means.items()))
        title = f"Kuiper's iteration: {len(self.steps):,} step{'s' * (len(self.steps) > 1)}"
        return Report(title, (steps, means, Equations((("adjusted SS", self.ss),))), self.notes)


def iterate(cells: CellData, connected: bool, conjugate: bool, tolerance: float, max_steps: int) -> Kuiper:
    """Stop when the residual's treatment means are below `tolerance` times the spread within blocks."""
    design = cells.design
    most = min(MAX_STEPS, MAX_STORED_VALUES // sum(design.shape))
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise InputError(f"`tolerance` is a share between 0 and 1, such as 1e-10, not {tolerance!r}.")
    if not isinstance(max_steps, Integral) or not 1 <= max_steps <= MAX_STEPS:
        raise InputError(f"{option('max_steps')} is a whole number from 1 to {MAX_STEPS:,}, not {max_steps!r}.")
    (treatments, blocks), counts = design.codes.T, design.cell_counts
    r, k = np.bincount(treatments, counts), np.bincount(blocks, counts)

    def block_means(values: Floats) -> Floats:
        return np.bincount(blocks, counts * values) / k

    residual = cells.means
    after_blocks = counts @ (residual - block_means(residual)[blocks]) ** 2
    enough = max(tolerance**2 * after_blocks, 1e-30 * (counts @ residual**2))
    steps: list[Sweep] = []
    direction, previous = np.zeros(len(r)), np.inf
    while True:
        step = np.bincount(treatments, counts * residual) / r
        size = r @ step**2
        converged = bool(steps and size <= enough)
        if converged or len(steps) == min(max_steps, most):
            break
        # After the first sweep the residual is free of blocks, and what is left to solve is Cτ = Q.
        if conjugate and steps:
            direction, previous = step + size / previous * direction, size
            swept = direction[treatments] - block_means(direction[treatments])[blocks]
            step = direction * size / (counts @ swept**2)
        residual = residual - step[treatments]
        taken = block_means(residual)
        residual = residual - taken[blocks]
        steps.append(Sweep(step, taken, float(counts @ residual**2 + cells.within)))

    fitted = sum(step.treatments for step in steps) + sum(k @ step.blocks for step in steps) / k.sum()
    means = fitted + (cells.centre if connected else np.nan)
    steps[0] = steps[0]._replace(treatments=steps[0].treatments + cells.centre)
    notes = [*cells.notes, "Each step shows what it took off for each treatment; the block means then follow."]
    if conjugate:
        notes.append("From the second step on, the steps are those of conjugate gradients.")
    if not connected:
        notes.append("The design is not connected, so the adjusted means are NaN.")
    if not converged:
        faster = "" if conjugate else f", or pass {option('conjugate', True)}"
        notes.append(f"The iteration DID NOT CONVERGE. Raise {option('max_steps')}{faster}.")
    by_treatment = by_label(dict(zip(design.levels[0], means.tolist(), strict=True)), "treatment")
    adjusted = max(float(after_blocks - counts @ residual**2), 0.0)
    return Kuiper(tuple(steps), by_treatment, adjusted, converged, tuple(notes))
