"""Arrange rows as one complete profile for each subject, or say whose is not."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError, listing
from derive.base.partitions import Codes, Partition
from derive.base.remedies import call, option
from derive.model.terms import Term, quote
from numeric.data import Observations

MAX_MEASUREMENTS = 2_000
_NAMED = 8

Factors = tuple[str, ...]


def subsets(factors: Sequence[str]) -> list[Factors]:
    """By degree, from none of the factors to all."""
    return [subset for degree in range(len(factors) + 1) for subset in combinations(factors, degree)]


@dataclass(frozen=True, eq=False)
class Subjects:
    """The rows' design has the `between` factors, then the `subject`, then the `within` factors.

    A subject is a label within a group, so labels may start again in each group.
    """

    rows: Observations
    between: Factors
    subject: str
    within: Factors

    @property
    def classes(self) -> Partition:
        return self.rows.design.partition((*self.between, self.subject))

    @property
    def shape(self) -> tuple[int, ...]:
        """The levels of each within factor."""
        return self.rows.design.shape[len(self.between) + 1 :]

    @property
    def reuses_labels(self) -> bool:
        return self.classes.size > self.rows.design.shape[len(self.between)]

    @property
    def group_of(self) -> Codes:
        """Each subject's group."""
        return self.rows.design.partition(self.between).codes[self.classes.members]

    def places(self) -> Codes:
        """Where each row stands in the flattened `profiles`."""
        times = np.ravel_multi_index(tuple(self.rows.design.codes.T[-len(self.within) :]), self.shape)
        return (self.classes.codes * math.prod(self.shape) + times)[self.rows.cells]

    def profiles(self) -> NDArray[np.float64]:
        """The responses, less their centre: one axis for the subjects, and one for each within factor."""
        size = self._checked_size()
        seen = ~np.isnan(self.rows.values)
        places = self.places()[seen]
        distinct, counts = np.unique(places, return_counts=True)
        if not len(places) == len(distinct) == self.classes.size * size:
            raise self._incomplete(distinct, counts, size)
        return self.rows.values[seen][np.argsort(places)].reshape(-1, *self.shape)

    def _checked_size(self) -> int:
        for factor, levels in zip(self.within, self.shape, strict=True):
            if levels < 2:
                raise InputError(
                    f"{factor} has only one level, so nothing is repeated. Leave it out of {option('within')}."
                )
            if self.rows.design.partition((*self.between, self.subject, factor)).size == self.classes.size:
                raise InputError(
                    f"No {self.subject} is measured at more than one level of {factor}. Move {factor} to "
                    f"{option('between')}, "
                    f"or check that {option('subject')} names the column that stays the same for one subject."
                )
        size = math.prod(self.shape)
        if size > MAX_MEASUREMENTS:
            raise InputError(
                f"The levels of {listing(self.within)} make {size:,} measurements a subject, and the limit is "
                f"{MAX_MEASUREMENTS:,}. Pool their levels, or use {call('anova', self._formula(False))}."
            )
        return size

    def _incomplete(self, places: Codes, counts: Codes, size: int) -> InputError:
        owners, times = np.divmod(places, size)

        def lacks(subject: int) -> str:
            return self._when(np.setdiff1d(np.arange(size), times[owners == subject]))

        def repeats(subject: int) -> str:
            return self._when(times[(owners == subject) & (counts > 1)])

        short = np.flatnonzero(np.bincount(owners, minlength=self.classes.size) < size)
        doubled = np.unique(owners[counts > 1])
        faults = []
        for subjects, fault, when in ((short, "has no value", lacks), (doubled, "has more than one value", repeats)):
            faults += [f"{self._name(subject)} {fault} at {when(subject)}" for subject in subjects[:_NAMED]]
            if len(subjects) > _NAMED:
                faults.append(f"so do {len(subjects) - _NAMED:,} more subjects")
        hints = ""
        if len(doubled):
            hints += (
                " If different subjects share a label, or a factor is left out, "
                f"name it in {option('between')} or {option('within')}."
            )
        if len(short) and self.reuses_labels:
            hints += (
                f" A label that occurs in several groups counts as several subjects: check {listing(self.between)}."
            )
        return InputError(
            f"{call('repeated_measures')} needs exactly one {self.rows.response} for each {self.subject} at each "
            f"{' × '.join(self.within)}, but {'; '.join(faults)}. No one is dropped or averaged. "
            f"To use all the data, call {call('anova', self._formula(bool(len(doubled))))}.{hints}"
        )

    def _name(self, subject: int) -> str:
        design = self.rows.design
        labels = design.cell_at(design.codes[self.classes.members[subject]])
        group = f" ({_settings(self.between, labels)})" if self.reuses_labels else ""
        return f"{self.subject} {labels[len(self.between)]}{group}"

    def _when(self, times: Codes) -> str:
        levels = self.rows.levels[-len(self.within) :]

        def texts() -> Iterator[str]:
            for position in zip(*np.unravel_index(times, self.shape), strict=True):
                text = _settings(self.within, [labels[index] for labels, index in zip(levels, position, strict=True)])
                yield f"({text})" if len(self.within) > 1 else text

        return listing([*islice(texts(), 4), *([f"{len(times) - 4:,} more"] if len(times) > 4 else [])])

    def _formula(self, has_replicates: bool) -> str:
        """The mixed model with the same error strata. With replicates, the last stratum is no longer the residual."""
        unit = (*self.between, self.subject) if self.reuses_labels else (self.subject,)
        strata = subsets(self.within)[: None if has_replicates else -1]
        fixed = "*".join(map(quote, (*self.between, *self.within)))
        random = " + ".join(str(Term((*unit, *stratum), random=True)) for stratum in strata)
        return f"{quote(self.rows.response)} ~ {fixed} + {random}"


def _settings(factors: Factors, labels: Sequence[object]) -> str:
    return ", ".join(f"{factor} {label}" for factor, label in zip(factors, labels, strict=False))
