"""The mean square error of one estimator on many tables of counts, which may differ in their empty cells."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError
from derive.base.partitions import Codes
from derive.base.progress import progress
from derive.engine.analysis import Analysis
from derive.engine.equations import gaps
from derive.engine.recipe import Method
from derive.engine.space import LevelSpace
from derive.model.design import Design
from derive.model.model import Model
from numeric.choice.estimators import Bound, MinqueEstimators, bias_of, variance_of
from numeric.floats.batched import BatchedAlgebra, Disagreement
from numeric.floats.matrix import Floats

Counts = NDArray[np.int64]

_BATCH_ENTRIES = 400_000
# Rough costs in seconds. They decide how to search, so they are constants: a plan must not depend on the machine.
_RUN_SECONDS = 4e-4
_LONE_SECONDS = 2e-3
_ENTRY_SECONDS = 6e-9


class Scorer:
    """A candidate is a row of counts, one for each of the `cells`. Its score is infinite where the method fails.

    `method` is one of mean squares, or the name "mivque0" or "reml".
    """

    def __init__(self, model: Model, cells: Codes, method: Method | str, point: Floats, target: str) -> None:
        self.model = model
        self.cells = cells
        self.method = method
        self._point, self._target = point, target
        self._model_on = lru_cache(256)(self._new_model)
        levels = sum(classes.size for classes in map(model.classes, model.terms) if not classes.is_finest)
        self._entries = len(cells) + levels**2
        self.scored = 0
        self.refusal = ""

    def design(self, counts: Counts) -> Design:
        """The design that a candidate stands for."""
        original, occupied = self.model.design, counts > 0
        for factor, size, codes in zip(original.factors, original.shape, self.cells[occupied].T, strict=True):
            if not np.bincount(codes, minlength=size).all():
                raise InputError(f"A level of {factor} would have no data.")
        return Design.from_cells(original.factors, original.levels, self.cells[occupied], counts[occupied])

    def seconds(self, candidates: int, patterns: int) -> float:
        """About how long these would take to score."""
        sources, arithmetic = len(self.model.sources), candidates * self._entries * _ENTRY_SECONDS
        if isinstance(self.method, Method):
            return sources**2.5 * (patterns * _RUN_SECONDS + arithmetic)
        return sources**2.5 * arithmetic + sources * candidates * _LONE_SECONDS

    def __call__(self, candidates: Counts) -> Floats:
        scores = np.empty(len(candidates))
        for rows in progress(list(self._batches(candidates)), "Scoring designs"):
            scores[rows] = self._score_or_nan(candidates[rows])
        self.scored += len(candidates)
        return np.where(np.isnan(scores), np.inf, scores)

    def _batches(self, candidates: Counts) -> Iterator[Codes]:
        size = max(1, _BATCH_ENTRIES // self._entries) if isinstance(self.method, Method) else 1
        for rows in by_pattern(candidates):
            yield from np.array_split(rows, -(-len(rows) // size))

    def _new_model(self, pattern: bytes) -> Model:
        design = self.design(np.frombuffer(pattern, bool).astype(np.int64))
        return Model.of(design, self.model.formula, self.model.restricted)

    def _score_or_nan(self, batch: Counts) -> Floats:
        try:
            return self._score(batch)
        except InputError as error:
            self.refusal = self.refusal or str(error)
            return np.full(len(batch), np.nan)

    def _score(self, batch: Counts) -> Floats:
        if isinstance(self.method, str):
            model = Model.of(self.design(batch[0]), self.model.formula)
            is_reml = self.method == "reml"
            variances = Bound(model).at(self._point) if is_reml else MinqueEstimators(model).variance(self._point[None])
            return variances[..., model.components.index(self._target)]
        occupied = batch[0] > 0
        model = self._model_on(occupied.tobytes())
        sigma2 = dict(zip(model.components, self._point, strict=True))
        try:
            space = LevelSpace(model, BatchedAlgebra(), np.ascontiguousarray(batch[:, occupied].T, float))
            analysis = Analysis(space, self.method)
            scores = variance_of(analysis, self._target, sigma2) + bias_of(analysis, self._target, sigma2) ** 2
        except Disagreement as split:
            parts = (split.is_zero, ~split.is_zero)
        else:
            if np.isnan(scores).all() and not self.refusal:
                self.refusal = " ".join(gaps(analysis))
            return scores
        scores = np.empty(len(batch))
        for part in parts:
            scores[part] = self._score_or_nan(batch[part])
        return scores


def by_pattern(candidates: Counts) -> list[Codes]:
    """The candidates' row numbers, in groups that have the same empty cells."""
    if not len(candidates):
        return []
    packed = np.ascontiguousarray(np.packbits(candidates > 0, axis=1))
    _, groups, sizes = np.unique(packed.view(f"V{packed.shape[1]}"), return_inverse=True, return_counts=True)
    return np.split(np.argsort(groups.ravel(), kind="stable"), np.cumsum(sizes)[:-1])
