"""Differences of least-squares means: all pairs, or each from a control; overall, or at each level of a factor."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from derive.base.errors import InputError, UnknownName, cell_text, unknown
from derive.base.frozen import Frozen
from derive.base.lookup import Lookup, by_label, label_spelling
from derive.base.partitions import Codes
from derive.base.remedies import option
from derive.display.layout import Report, Table
from derive.display.result import Result
from numeric.floats.matrix import Floats
from numeric.inference.adjust import ADJUSTMENTS, Pairs
from numeric.inference.estimates import Estimate, EstimateArrays, labelled, percent, probability, record, table
from numeric.inference.fits.fitted_model import Parts
from numeric.inference.letters import letters
from numeric.inference.linear import At, Functions, is_rounding
from numeric.inference.means import averaging_notes
from numeric.inference.means_model import MeansModel
from numeric.inference.reference_grid import labels

MAX_COMPARED_MEANS = 1_000

LevelPair = tuple[Hashable, Hashable]


@dataclass(frozen=True)
class Difference(Estimate):
    """The first mean less the second. `p` and the limits are adjusted."""

    significant: bool


class Compared(NamedTuple):
    """The means that are compared, and which of them is the `control`, if only differences from one are wanted."""

    term: str
    levels: list[Hashable]
    means: Functions
    control: int | None = None
    where: str = ""


def pairwise(
    fixed: MeansModel, term: str, adjust: str, alpha: float, by: str | None, control: object, at: At
) -> "Pairwise | PairwiseBy":
    if not isinstance(adjust, str) or adjust not in ADJUSTMENTS:
        raise unknown("adjustment", adjust, ADJUSTMENTS)
    alpha = probability(alpha, "alpha", 0.05)
    factors, outer = fixed.grid.named(term), () if by is None else fixed.grid.named(by)
    name, both = ":".join(factors), fixed.grid.named([*outer, *factors])
    cells = fixed.grid.cells(both)
    families = cells.classes(outer)
    _require_count(name, int(np.bincount(families.codes).max()))
    if control is None and adjust == "dunnett":
        example = option("control", labels(fixed.model, cells, factors)[0])
        raise InputError(f"Dunnett's test compares each level with a control. Name it, as in {example}.")
    if control is not None and adjust in ("tukey", "duncan"):
        raise InputError(f"{adjust} is for all pairs. With a control, use {option('adjust', 'dunnett')}, or holm.")
    means, levels = fixed.parameters.means(fixed.grid, both, at)[1], labels(fixed.model, cells, factors)
    notes = (*averaging_notes(fixed, both, at), *fixed.notes(both))

    def compared(rows: Codes, where: str = "") -> Pairwise:
        own = [levels[row] for row in rows]
        place = None if control is None else _places(own, name + where)[control]
        return Pairwise(fixed, Compared(name, own, means.take(rows), place, where), adjust, alpha, notes)

    if not outer:
        return compared(np.arange(len(means)))
    found = {}
    for code, key in enumerate(labels(fixed.model, cells.take(families.members), outer)):
        if len(rows := np.flatnonzero(families.codes == code)) > 1:
            found[key] = compared(rows, f" at {':'.join(outer)} = {_text(key)}")
    return PairwiseBy(name, outer, found)


def _places(levels: Sequence[Hashable], term: str) -> Lookup[int]:
    return by_label({level: place for place, level in enumerate(levels)}, f"level of {term} called")


def _text(level: Hashable) -> str:
    return cell_text(level) if isinstance(level, tuple) else str(level)


class Pairwise(Frozen, Result, Mapping[LevelPair, Difference]):
    """Maps each pair of levels, in either order, to their difference: `.estimate`, `.se`, `.p`, `.significant`."""

    def __init__(self, fixed: MeansModel, family: Compared, adjust: str, alpha: float, notes: Sequence[str]) -> None:
        self.adjust, self.alpha = adjust, alpha
        self._term, self._levels, means, self._control, self._where = family
        self._places = _places(self._levels, self._term)
        self._means = np.where(means.estimable, fixed.values(means), np.nan)
        if self._control is None:
            first, second = np.triu_indices(len(means), 1)
        else:
            first, second = np.delete(np.arange(len(means)), self._control), np.full(len(means) - 1, self._control)
        self._first, self._second = first, second

        # Means that drift together can be compared, even where none of them is estimable.
        comparable = is_rounding(means.drift[:, None] - means.drift, 1)
        values, whole = _from_origin(fixed, means, self._control or 0)
        parts = {
            u: part.diagonal()[first] + part.diagonal()[second] - 2 * part[first, second] for u, part in whole.items()
        }
        columns = fixed.with_errors(values[first] - values[second], parts, comparable[first, second])
        self._order = np.lexsort((-values, comparable.argmax(axis=1)))
        tested = np.isfinite(columns.p)
        ranks = np.argsort(self._order)[[first[tested], second[tested]]]
        pairs = Pairs(EstimateArrays(*(column[tested] for column in columns)), ranks.min(axis=0), ranks.max(axis=0))
        if self._control is not None:
            pairs = pairs._replace(covariance=fixed.variance(whole)[np.ix_(first[tested], first[tested])])
        p, multiplier = np.full((2, len(tested)), np.nan)
        if tested.any():
            p[tested], multiplier[tested] = ADJUSTMENTS[adjust].apply(pairs, self.alpha)
        self._fields: dict[str, Any] = columns.fields(multiplier=multiplier) | {"p": p, "significant": p < self.alpha}
        lacking = int(np.count_nonzero(~comparable[first, second]))
        self.notes = (*notes, *self._adjustment_notes(pairs), *self._gap_notes(lacking, fixed.why_undetermined))

    def _adjustment_notes(self, pairs: Pairs) -> Iterator[str]:
        if len(pairs.lower):
            sizes = {"means": pairs.means, "pairs": len(pairs.lower)}
            yield ADJUSTMENTS[self.adjust].note.format(level=percent(1 - self.alpha), **sizes)
            differ = int(self._fields["significant"].sum())
            yield f"{differ:,} of {len(pairs.lower):,} pairs differ{self._where} at alpha = {self.alpha:g}."
            if self._control is None:
                yield "Means that share a group are not shown to differ, which does not make them equal."

    def _gap_notes(self, lacking: int, why: str) -> Iterator[str]:
        if lacking:
            yield (
                f"Not estimable: {lacking:,} of the {len(self):,} differences{self._where}. {why}"
                f"{' The groups say nothing about those pairs.' if self._control is None else ''}"
            )

    @cached_property
    def significant(self) -> tuple[LevelPair, ...]:
        """The pairs that differ at `alpha`."""
        return tuple(pair for pair, differs in zip(self, self._fields["significant"], strict=True) if differs)

    @cached_property
    def groups(self) -> Lookup[str]:
        """Each level's letters, from the highest mean down. Levels that share one do not differ significantly."""
        if self._control is not None:
            raise InputError(f"Letter groups need all the pairs. Leave out {option('control')}.")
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
        if self._control is None:
            low, high = sorted((one, other))
            row = low * (2 * len(self._levels) - low - 3) // 2 + high - 1
        elif self._control in (one, other):
            row = int(np.searchsorted(self._first, one + other - self._control))
        else:
            raise UnknownName(f"Only differences from the control, {self._levels[self._control]}, were tested.")
        found = record(Difference, self._fields, row)
        if one == self._first[row]:
            return found
        return replace(found, estimate=-found.estimate, lower=-found.upper, upper=-found.lower, t=-found.t)

    def __iter__(self) -> Iterator[LevelPair]:
        return ((self._levels[one], self._levels[other]) for one, other in zip(self._first, self._second, strict=True))

    def __len__(self) -> int:
        return len(self._first)

    def to_dict(self) -> dict[str, Any]:
        frame = self._frame()
        return {
            "adjust": self.adjust,
            "alpha": self.alpha,
            "pairs": [dict(zip(frame.header, row, strict=True)) for row in frame.rows],
            **({"groups": dict(self.groups)} if self._control is None else {}),
            "notes": list(self.notes),
        }

    def _frame(self) -> Table:
        return table(("first", "second"), list(self), self._fields)

    def _report(self) -> Report:
        limits = ("lower", "upper") * (self.adjust != "duncan")
        shown = ("estimate", "se", "df", *limits, "t", "p")
        pairs = table(("first", "second"), [tuple(map(_text, pair)) for pair in self], self._fields, shown)
        blocks = [labelled(pairs, self._fields["estimate"])]
        if self._control is None:
            rows = zip(self._order, self.groups.values(), strict=True)
            groups = tuple((_text(self._levels[place]), float(self._means[place]), text) for place, text in rows)
            blocks.append(Table((self._term, "mean", "group"), groups, title="Groups"))
        title = f"Differences of the least-squares means of {self._term}{self._where} ({self.adjust})"
        return Report(title, tuple(blocks), self.notes)


class PairwiseBy(Frozen, Result, Lookup[Pairwise]):
    """Maps each level of the factors `by` to the comparisons within it."""

    def __init__(self, term: str, by: Sequence[str], families: Mapping[Hashable, Pairwise]) -> None:
        Lookup.__init__(self, families, label_spelling, f"level of {':'.join(by)} called")
        self._term, self._by = term, ":".join(by)
        own = (note for family in families.values() for note in family.notes)
        self.notes = (f"Each level of {self._by} is a family of comparisons, adjusted by itself.", *dict.fromkeys(own))

    def to_dict(self) -> dict[str, Any]:
        families = {level: {k: v for k, v in own.to_dict().items() if k != "notes"} for level, own in self.items()}
        return {"by": self._by, "families": families, "notes": list(self.notes)}

    def _frame(self) -> Table:
        frames = {level: family._frame() for level, family in self.items()}
        rows = tuple((level, *row) for level, frame in frames.items() for row in frame.rows)
        return Table((self._by, *next(iter(frames.values())).header), rows, 3)

    def _report(self) -> Report:
        blocks = (
            replace(block, title=f"{block.title or 'Differences'} at {self._by} = {_text(level)}")
            for level, family in self.items()
            for block in family._report().blocks
        )
        adjust = next(iter(self.values())).adjust
        title = f"Differences of the least-squares means of {self._term}, by {self._by} ({adjust})"
        return Report(title, tuple(blocks), self.notes)


def _from_origin(fixed: MeansModel, means: Functions, origin: int) -> tuple[Floats, Parts]:
    """The means less one of them, and the parts of their covariance. What they all share cancels before any sum."""
    count = len(means)
    origins = sparse.csr_array((np.ones(count), (np.arange(count), np.full(count, origin))), (count, count))
    centred = means.combined(sparse.eye_array(count) - origins)
    return fixed.values(centred), fixed.parts(centred, full=True)


def _require_count(term: str, count: int) -> None:
    if count < 2:
        raise InputError(f"{term} has only one level, so there is nothing to compare.")
    if count > MAX_COMPARED_MEANS:
        raise InputError(
            f"{term} has {count:,} means, which make {count * (count - 1) // 2:,} pairs, and the limit is "
            f"{MAX_COMPARED_MEANS:,} means. Use lsmeans, or contrast for the pairs that matter."
        )
