"""The engine's space for Types I and II, where a reduced matrix is too large to form.

Fits are solved by conjugate gradients. A trace that structure does not decide is the mean of a sum of squares over
responses Z·z, for seeded ±1 effects z. With two main effects, structure decides every one that the estimates need.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple, cast
from weakref import ref

import numpy as np

from derive.base.partitions import Partition
from derive.base.progress import progress
from derive.engine.cell_means import Weighting
from derive.engine.covariance import Covariance
from derive.engine.fit import Fit
from derive.engine.forms import Quadratic, Reduction, SumOfSquares
from derive.engine.space import LevelSpace
from derive.model.model import Model
from numeric.floats import several
from numeric.floats.algebra import FloatAlgebra
from numeric.floats.conjugate import BLOCK, probes_wanted, signs, units
from numeric.floats.matrix import Floats
from numeric.floats.panels import blocks
from numeric.floats.reduced import ReducedSolver, SolverSteps, rank

# A fit that has no more levels than this besides its largest term's is factorised, and its traces are exact.
_FEW_LEVELS = 32
# The most numbers in a block of responses.
_BLOCK_ENTRIES = 8_000_000
_PROBES = (16, 64, 256)
# So many probes × df give a standard error to about 1%.
_PROBED_EFFECTS = 4_000
# A trace that is this share of the observations is what the solver leaves of 0.
_ZERO = 1e-14


class IterativeFit(Fit):
    """It has no explicit inverse, and so no squares."""

    space: "ProbedSpace"

    @cached_property
    def rank(self) -> int:
        return rank([self.absorbed, *self.rest], self.space.steps)

    @cached_property
    def inverse(self) -> ReducedSolver:  # type: ignore[override]
        return ReducedSolver(self.absorbed, self.rest, self.weighting.table, self.space.steps)

    @property
    def shares(self) -> ReducedSolver:  # type: ignore[override]
        return self.inverse


class _Probed(NamedTuple):
    """What the probes of one covariance K gave, for each reduction G.

    `errors` has each probe's part in the error of tr(GK). `cycles[K₂]` is tr(GKG₂K₂) for each pair of reductions.
    """

    traces: Floats
    errors: Floats
    cycles: dict[Covariance, Floats]


class ProbedReduction(Reduction):
    space: "ProbedSpace"

    def is_exact(self, kernel: Covariance) -> bool:
        """Whether its expectation needs no probes."""
        fits = (fit for fit in (self.larger, self.smaller) if isinstance(fit, IterativeFit))
        return kernel.is_error or self.ignores(kernel) or all(fit.absorbs(kernel) for fit in fits)

    def expectation(self, kernel: Covariance) -> float:
        if self.is_exact(kernel):
            return float(super().expectation(kernel))
        trace = float(self.space.probed(kernel).traces[self.space.place(self)])
        return trace if trace > _ZERO * self.space.counts.sum() else 0.0

    def errors(self, kernel: Covariance) -> Floats:
        """Each probe's part in the Monte Carlo error of its expectation."""
        return self.space.probed(kernel).errors[self.space.place(self)]

    def _cycle(self, kernel: Covariance, other: Quadratic, other_kernel: Covariance) -> float:
        space = self.space
        # Fewer levels leave less to chance.
        first, second = sorted((kernel, other_kernel), key=lambda own: (space.square(own).size, own.is_error))
        df = min(space.square(first).size, self.rank, cast(Reduction, other).rank)
        probes = next((count for count in _PROBES if count * df >= _PROBED_EFFECTS), _PROBES[-1])
        return float(space.probed(first, probes).cycles[second][space.place(self), space.place(other)])


class ProbedSpace(LevelSpace):
    """`steps` records how conjugate gradients have fared."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, FloatAlgebra())
        self.steps = SolverSteps()
        # Reductions refer to their space, so it holds them weakly.
        self._reductions: list[ref[ProbedReduction]] = []
        self._probed: dict[tuple[Covariance, int], _Probed] = {}

    def _new_fit(self, terms: Sequence[Partition], weighting: Weighting) -> Fit:
        is_large = sum(term.size for term in terms[1:]) > _FEW_LEVELS
        return (IterativeFit if is_large else Fit)(self, terms, weighting)

    def gain(self, larger: Fit, smaller: Fit) -> Reduction:
        gain = ProbedReduction(larger, smaller)
        # Those that are made once the table is, such as for a warning, are only evaluated.
        if not self._probed:
            self._reductions.append(ref(gain))
        return gain

    def monte_carlo_se(self, forms: Sequence[tuple[float, SumOfSquares]], sigma2: Mapping[str, float]) -> float:
        """That of the expectation of Σ weight · sum of squares, at these components."""
        by_kernel: dict[Covariance, Floats] = {}
        for component, kernels in self.kernels.items():
            for (share, kernel), (weight, form) in product(kernels, forms):
                for multiple, part in form.parts:
                    if isinstance(part, ProbedReduction) and not part.is_exact(kernel):
                        errors = sigma2[component] * share * weight * multiple * part.errors(kernel)
                        by_kernel[kernel] = by_kernel.get(kernel, 0) + errors
        return math.hypot(*(math.hypot(*errors) for errors in by_kernel.values()))

    def place(self, reduction: Quadratic) -> int:
        return [own() for own in self._reductions].index(reduction)  # type: ignore[arg-type]

    def probed(self, kernel: Covariance, fewest: int = _PROBES[0]) -> _Probed:
        if (kernel, fewest) not in self._probed:
            self._probed[kernel, fewest] = self._probe(kernel, fewest)
        return self._probed[kernel, fewest]

    def _probe(self, kernel: Covariance, wanted: int) -> _Probed:
        """The variance of z'Az is at most that of a normal quadratic form, so 156 probes always leave under 0.08 SE."""
        size, gains = self.square(kernel).size, [own() for own in self._reductions]
        is_needed = np.array([bool(gain and not gain.is_exact(kernel)) for gain in gains])
        samples = np.zeros((len(gains), 0))
        cycles: dict[Covariance, Floats] = {}
        while wanted > (done := samples.shape[1]):
            if size <= wanted:
                samples, cycles = self._samples(kernel, gains, 0, size, is_exact=True)
                return _Probed(samples.sum(axis=1), samples[:, :0], cycles)
            more, more_cycles = self._samples(kernel, gains, done, wanted)
            samples = np.hstack([samples, more])
            cycles = {other: cycles.get(other, 0) + gram for other, gram in more_cycles.items()}
            sampling = 2 * cycles[kernel].diagonal()
            is_open = is_needed & (samples.mean(axis=1) > _ZERO * self.counts.sum()) & self.steps.converged
            share = np.sqrt(np.max(samples.var(axis=1, ddof=1)[is_open] / sampling[is_open], initial=0))
            wanted = probes_wanted(wanted, share, self.cells.size * len(gains) * (self.steps.most + 10))
        traces = samples.mean(axis=1)
        errors = (samples - traces[:, None]) / np.sqrt(done * (done - 1))
        return _Probed(traces, errors, {other: gram / done for other, gram in cycles.items()})

    def _samples(
        self, kernel: Covariance, gains: Sequence[Reduction | None], first: int, last: int, is_exact: bool = False
    ) -> tuple[Floats, dict[Covariance, Floats]]:
        """z'Z'GZz for each reduction and probe, and the inner products of the Z₂'GZz, summed over the probes."""
        kernels = list(dict.fromkeys(own for parts in self.kernels.values() for _, own in parts))
        others = [own for own in dict.fromkeys([kernel, *kernels]) if self.square(own).size >= self.square(kernel).size]
        square, roots = self.square(kernel), np.sqrt(self.counts)[:, None]
        active = {place: gain for place, gain in enumerate(gains) if gain and not gain.ignores(kernel)}
        adders = {own: several.weighted_indicators(self.square(own).classes, self.counts).T for own in others}
        samples, cycles = np.zeros((len(gains), last - first)), {own: np.zeros((len(gains),) * 2) for own in others}
        width = min(max(_BLOCK_ENTRIES // self.cells.size // max(len(active), 1), 1), BLOCK)
        for block in progress(list(blocks(last - first, width)), "Estimating traces"):
            probes = slice(first + block.start, first + block.stop)
            effects = units(square.size, probes) if is_exact else signs(square.size, probes, square.size)
            values = effects / roots if kernel.is_error else effects.take(square.classes.codes, axis=0)
            fits = dict.fromkeys(fit for gain in active.values() for fit in (gain.larger, gain.smaller))
            fitted = {fit: values if fit.absorbs(kernel) else several.fitted(fit, values) for fit in fits}
            changes = [fitted[gain.larger] - fitted[gain.smaller] for gain in active.values()]
            del fitted
            for own in others:
                images = [change * roots if own.is_error else adders[own] @ change for change in changes]
                cycles[own][np.ix_(list(active), list(active))] += [[np.vdot(a, b) for b in images] for a in images]
            for place, change in zip(active, changes, strict=True):
                samples[place, block] = np.einsum("i,ij,ij->j", self.counts, change, change)
        return samples, cycles
