"""Find the best way to spread some units over cells: by trying every way, or by exchange.

A unit is one observation added, or one dropped. A spread is a row with each movable cell's number of units.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from derive.base.errors import InputError
from derive.base.partitions import Codes
from derive.base.progress import progress
from numeric.choice.scoring import Counts, Scorer, by_pattern
from numeric.floats.matrix import Floats

# Every spread is tried where that is reckoned to take this long, and to need no more counts than this in memory.
MAX_EXHAUSTIVE_SECONDS = 8
MAX_EXHAUSTIVE_ENTRIES = 5_000_000
MAX_SEARCH_SECONDS = 600

# An exchange pairs this many of the best cells to take a unit from with as many of the best to give it to.
_SHORTLIST = 10
_GREEDY_STEPS = 24
_TIE = 1e-10


@dataclass(frozen=True, eq=False)
class Search:
    """Each unit changes a `movable` cell's count in `base` by `sign`, at that cell's price.

    A spread has `units` in all, or any number if that is None. It keeps within each cell's `room`, and its
    total price within the `allowance`. Dropping has negative prices.
    """

    scorer: Scorer
    base: Counts
    movable: Codes
    sign: int
    units: int | None
    room: Counts
    prices: Floats
    allowance: float

    def counts(self, spreads: Counts) -> Counts:
        counts = np.tile(self.base, (len(spreads), 1))
        counts[:, self.movable] += self.sign * spreads
        return counts

    def least_price(self, spreads: Counts) -> Floats:
        """The total price, once the units that are left have gone to the cheapest cells."""
        if self.units is None:
            return spreads @ self.prices
        order = np.argsort(self.prices, kind="stable")
        reach = np.minimum(np.cumsum((self.room - spreads)[:, order], axis=1), self.units - spreads.sum(1)[:, None])
        return spreads @ self.prices + np.diff(reach, axis=1, prepend=0) @ self.prices[order]

    def _allowed(self, spreads: Counts) -> Counts:
        spreads = spreads[((spreads >= 0) & (spreads <= self.room)).all(axis=1)]
        return spreads[self.least_price(spreads) <= self.allowance]

    def _best(self, spreads: Counts, scores: Floats) -> tuple[Counts, float]:
        """Of those that tie, the cheapest, and then the first."""
        tied = np.flatnonzero(scores <= scores.min() * (1 + _TIE))
        best = tied[np.argmin(spreads[tied] @ self.prices)]
        return spreads[best], scores[best]

    def _scores(self, spreads: Counts) -> Floats:
        return self.scorer(self.counts(spreads))

    def exhaustive(self) -> tuple[Counts, float] | None:
        """The best of all spreads and its score, or None where there are too many."""
        spreads = self._every_spread()
        if spreads is None:
            return None
        candidates = self.counts(spreads)
        if self.scorer.seconds(len(spreads), len(by_pattern(candidates))) > MAX_EXHAUSTIVE_SECONDS:
            return None
        return self._best(spreads, self.scorer(candidates))

    def _every_spread(self) -> Counts | None:
        """Settle a cell at a time. Each step keeps only its choices and their parents, from which the rows are read."""
        used, spent = np.zeros(1, np.int64), np.zeros(1)
        steps = []
        for cell, (room, price) in enumerate(zip(self.room, self.prices, strict=True)):
            if self.units is None:
                least, most = 0 * used, np.clip((self.allowance - spent) // price, 0, room).astype(np.int64)
            else:
                least = np.maximum(self.units - used - self.room[cell + 1 :].sum(), 0)
                most = np.minimum(self.units - used, room)
            ways = most - least + 1
            if float(ways.sum()) * len(self.base) > MAX_EXHAUSTIVE_ENTRIES:
                return None
            parents = np.repeat(np.arange(len(used)), ways)
            chosen = (most + np.cumsum(ways) - ways)[parents] - np.arange(len(parents))
            used, spent = used[parents] + chosen, spent[parents] + chosen * price
            steps.append((parents, chosen))
        rows = np.flatnonzero(spent <= self.allowance)
        spreads = np.empty((len(rows), len(steps)), np.int64)
        for cell, (parents, chosen) in reversed(list(enumerate(steps))):
            spreads[:, cell], rows = chosen[rows], parents[rows]
        return spreads

    def exchange(self) -> tuple[Counts, float]:
        """Start from a greedy spread and from an even one, and improve each until no exchange helps."""
        units = int(self.room.max()) if self.units is None else self.units
        stride = -(-units // _GREEDY_STEPS)
        changing = np.count_nonzero(self.base[self.movable] <= (0 if self.sign > 0 else units))
        rounds = 3 * min(units, _GREEDY_STEPS * stride.bit_length())
        seconds = rounds * self.scorer.seconds(len(self.movable) + _SHORTLIST**2, 1 + int(changing))
        if seconds > MAX_SEARCH_SECONDS:
            raise InputError(
                f"This search would take about {seconds / 60:,.0f} minutes; the limit is {MAX_SEARCH_SECONDS // 60}. "
                "Close some cells, above all those that are empty or could be emptied, or plan fewer observations."
            )
        spreads = []
        for start in (self._filled(stride, greedily=True), self._filled(stride, greedily=False)):
            *_, last = progress(self._improvements(start, stride), "Exchanging observations")
            spreads.append(last)
        return self._best(np.array(spreads), self._scores(np.array(spreads)))

    def _filled(self, stride: int, greedily: bool) -> Counts:
        """Place the units some at a time: where they do most good, or where they level the counts."""
        spread, steps = np.zeros(len(self.movable), np.int64), np.eye(len(self.movable), dtype=np.int64)
        score = self._scores(spread[None])[0]
        stride = stride if greedily else -(-stride // len(spread))
        for _ in progress(count(), "Placing observations"):
            stride = stride if self.units is None else min(stride, self.units - int(spread.sum()))
            while stride and not len(options := self._allowed(spread + stride * steps)):
                stride //= 2
            if not stride:
                break
            scores = self._scores(options) if greedily else np.full(len(options), np.inf)
            cells = (options - spread).argmax(axis=1)
            if np.isinf(scores).all():
                best = np.argmin((self.sign * self.base[self.movable] + spread)[cells])
            elif self.units is None and np.isfinite(score):
                best = np.argmax((score - scores) / self.prices[cells])
            else:
                best = np.argmin(scores)
            spread, score = options[best], scores[best]
        return spread

    def _improvements(self, spread: Counts, stride: int) -> Iterator[Counts]:
        """Each better spread in turn. Units move `stride` at a time, and then fewer."""
        score = self._scores(spread[None])[0]
        while stride:
            yield spread
            options = self._allowed(self._neighbours(spread, stride))
            best, least = self._best(options, self._scores(options)) if len(options) else (spread, score)
            if least < score * (1 - _TIE):
                spread, score = best, least
            else:
                stride //= 2

    def _neighbours(self, spread: Counts, stride: int) -> Counts:
        steps = stride * np.eye(len(spread), dtype=np.int64)
        takes = self._shortlist(spread, -steps, spread >= stride)
        gives = self._shortlist(spread, steps, spread + stride <= self.room)
        take, give = (axis.ravel() for axis in np.meshgrid(takes, gives))
        take, give = take[take != give], give[take != give]
        swaps = spread - steps[take] + steps[give]
        if self.units is not None:
            return swaps
        # Under a budget alone, one dear unit may be traded for several cheap ones, or the reverse.
        spare = (self.allowance - swaps @ self.prices)[:, None]
        more = swaps + steps[give] // stride * (spare // self.prices[give, None]).astype(np.int64)
        fewer = swaps - steps[take] // stride * (spare // self.prices[take, None] * -1).astype(np.int64)
        return np.unique(np.vstack([swaps, more, fewer, spread + steps[gives], spread - steps[takes]]), axis=0)

    def _shortlist(self, spread: Counts, steps: Counts, is_possible: np.ndarray) -> Codes:
        """The cells where one step alone does best, and under a budget the cheapest and dearest too."""
        cells = np.flatnonzero(is_possible)
        if len(cells) <= _SHORTLIST:
            return cells
        ranked = cells[np.argsort(self._scores(spread + steps[cells]), kind="stable")]
        if np.isinf(self.allowance):
            return ranked[:_SHORTLIST]
        by_price = ranked[np.argsort((steps @ self.prices)[ranked], kind="stable")]
        return np.union1d(ranked[:_SHORTLIST], by_price[:_SHORTLIST])
