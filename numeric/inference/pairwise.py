"""All pairwise differences of least-squares means."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from derive.base.errors import InputError, UnknownName, cell_text, unknown
from derive.base.frozen import Frozen
from derive.base.lookup import Lookup, by_label
from derive.display.layout import Report, Table
from derive.display.result import Result
from numeric.floats.matrix import Floats, Mask
from numeric.inference.adjust import ADJUSTMENTS, Pairs
from numeric.inference.estimates import Estimate, EstimateArrays, labelled, percent, probability, record, table
from numeric.inference.letters import letters
from numeric.inference.linear import Functions, is_rounding
from numeric.inference.means import UNDETERMINED, averaging_notes
from numeric.inference.means_model import MeansModel
from numeric.inference.reference_grid import labels

MAX_COMPARED_MEANS = 1_000

LevelPair = tuple[Hashable, Hashable]


@dataclass(frozen=True)
class Difference(Estimate):
    """The first mean less the second. `p` and the limits are adjusted."""

    significant: bool


class Pairwise(Frozen, Result, Mapping[LevelPair, Difference]):
    """Maps each pair of levels, in either order, to their difference: `.estimate`, `.se`, `.p`, `.significant`."""

    def __init__(self, fixed: MeansModel, term: str, adjust: str, alpha: float) -> None:
        if not isinstance(adjust, str) or adjust not in ADJUSTMENTS:
            raise unknown("adjustment", adjust, ADJUSTMENTS)
        self.adjust = adjust
        self.alpha = probability(alpha, "alpha", 0.05)
        factors = fixed.grid.named(term)
        self._term = ":".join(factors)
        _require_count(self._term, len(fixed.grid.cells(factors).weights))
        cells, means = fixed.parameters.means(fixed.grid, factors)
        self._levels = labels(fixed.model, cells, factors)
        self._places = by_label({level: i for i, level in enumerate(self._levels)}, f"level of {self._term} called")
        self._means = np.where(means.estimable, fixed.values(means), np.nan)
        self._first, self._second = np.triu_indices(len(means), 1)

        # Means that drift together can be compared, even where none of them is estimable.
        comparable = is_rounding(means.drift[:, None] - means.drift, 1)
        self._sets = comparable.argmax(axis=1)
        values, columns = self._differences(fixed, means, comparable)
        self._order = np.lexsort((-values, self._sets))
        tested = np.isfinite(columns.p)
        ranks = np.argsort(self._order)[[self._first[tested], self._second[tested]]]
        pairs = Pairs(EstimateArrays(*(column[tested] for column in columns)), ranks.min(axis=0), ranks.max(axis=0))
        p, multiplier = np.full((2, len(tested)), np.nan)
        if tested.any():
            p[tested], multiplier[tested] = ADJUSTMENTS[adjust].apply(pairs, self.alpha)
        self._fields: dict[str, Any] = columns.fields(multiplier=multiplier) | {"p": p, "significant": p < self.alpha}
        self.notes = (
            *averaging_notes(fixed.grid, factors),
            *self._adjustment_notes(pairs),
            *fixed.notes(factors),
            *self._gap_notes(int(np.count_nonzero(~comparable)) // 2),
        )

    def _differences(self, fixed: MeansModel, means: Functions, comparable: Mask) -> tuple[Floats, EstimateArrays]:
        """The means less the first of them, and the differences. What all the means share cancels before any sum."""
        count, first, second = len(means), self._first, self._second
        origin = sparse.csr_array((np.ones(count), (np.arange(count), np.zeros(count, int))), (count, count))
        centred = means.combined(sparse.eye_array(count) - origin)
        values = fixed.values(centred)
        parts = {
            component: part.diagonal()[first] + part.diagonal()[second] - 2 * part[first, second]
            for component, part in fixed.parts(centred, full=True).items()
        }
        return values, fixed.with_errors(values[first] - values[second], parts, comparable[first, second])

    def _adjustment_notes(self, pairs: Pairs) -> Iterator[str]:
        if len(pairs.lower):
            sizes = {"means": pairs.means, "pairs": len(pairs.lower)}
            yield ADJUSTMENTS[self.adjust].note.format(level=percent(1 - self.alpha), **sizes)
            yield (
                f"{int(self._fields['significant'].sum()):,} of {len(pairs.lower):,} pairs differ at alpha = "
                f"{self.alpha:g}. Means that share a group are not shown to differ, which does not make them equal."
            )

    def _gap_notes(self, lacking: int) -> Iterator[str]:
        if lacking:
            yield (
                f"Not estimable: {lacking:,} of the {len(self):,} differences. {UNDETERMINED} "
                "The groups say nothing about those pairs."
            )

    @cached_property
    def significant(self) -> tuple[LevelPair, ...]:
        """The pairs that differ at `alpha`."""
        return tuple(pair for pair, differs in zip(self, self._fields["significant"], strict=True) if differs)

    @cached_property
    def groups(self) -> Lookup[str]:
        """Each level's letters, from the highest mean down. Levels that share one do not differ significantly."""
        alike, tested = np.zeros((2, len(self._levels), len(self._levels)), bool)
        alike[self._first, self._second] = self._fields["p"] >= self.alpha
        tested[self._first, self._second] = np.isfinite(self._fields["p"])
        alike = alike | alike.T | np.diag((tested | tested.T).any(axis=1))
        texts = letters(alike[np.ix_(self._order, self._order)])
        return by_label({self._levels[place]: text for place, text in zip(self._order, texts, strict=True)})

    def __getitem__(self, pair: object) -> Difference:
        if not isinstance(pair, tuple) or len(pair) != 2 or self._places[pair[0]] == self._places[pair[1]]:
            raise UnknownName(
                f"A comparison is found by two different levels, such as {next(iter(self))}, not {pair!r}."
            )
        one, other = (self._places[level] for level in pair)
        low, high = sorted((one, other))
        found = record(Difference, self._fields, low * (2 * len(self._levels) - low - 3) // 2 + high - 1)
        if one < other:
            return found
        return replace(found, estimate=-found.estimate, lower=-found.upper, upper=-found.lower, t=-found.t)

    def __iter__(self) -> Iterator[LevelPair]:
        return combinations(self._levels, 2)

    def __len__(self) -> int:
        return len(self._first)

    def to_dict(self) -> dict[str, Any]:
        frame = self._frame()
        return {
            "adjust": self.adjust,
            "alpha": self.alpha,
            "pairs": [dict(zip(frame.header, row, strict=True)) for row in frame.rows],
            "groups": dict(self.groups),
            "notes": list(self.notes),
        }

    def _frame(self) -> Table:
        return table(("first", "second"), list(self), self._fields)

    def _report(self) -> Report:
        names = [cell_text(level) if isinstance(level, tuple) else str(level) for level in self._levels]
        limits = ("lower", "upper") * (self.adjust != "duncan")
        shown = ("estimate", "se", "df", *limits, "t", "p")
        pairs = table(("first", "second"), list(combinations(names, 2)), self._fields, shown)
        rows = zip(self._order, self.groups.values(), strict=True)
        groups = tuple((names[place], float(self._means[place]), text) for place, text in rows)
        blocks = labelled(pairs, self._fields["estimate"]), Table((self._term, "mean", "group"), groups, title="Groups")
        return Report(f"Differences of the least-squares means of {self._term} ({self.adjust})", blocks, self.notes)


def _require_count(term: str, count: int) -> None:
    if count < 2:
        raise InputError(f"{term} has only one level, so there is nothing to compare.")
    if count > MAX_COMPARED_MEANS:
        raise InputError(
            f"{term} has {count:,} means, which make {count * (count - 1) // 2:,} pairs, and the limit is "
            f"{MAX_COMPARED_MEANS:,} means. Use lsmeans, or contrast for the pairs that matter."
        )
