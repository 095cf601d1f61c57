"""How a mixed model is split for solving: a chain of nested terms to absorb, and the columns T that remain.

The cell means have the covariance V = σ²_e·diag(1/n) + Σ σ²_u·Z_u Z_u'. The chain's share of V is inverted in linear
time, so only the levels of the other terms make a dense matrix, or are solved for iteratively.

Covariates vary within cells. What that variation says about the slopes is held in a few within rows, which follow the
cells. Each counts as one observation, with the residual's variance alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from derive.base.memory import fits, require_memory
from derive.base.partitions import Partition
from derive.base.remedies import option
from derive.model.model import Model
from derive.model.terms import Term
from numeric.floats.matrix import Floats, require_dense
from numeric.mixed.levels import LevelTables
from numeric.mixed.model_matrix import independent_columns, treatment_contrasts
from numeric.mixed.nested import Chain, Nested, NestedPart, class_totals, indicators, quickest

# Past this order a direct search takes tens of seconds, and an iterative one about one.
_DIRECT_LEVELS = 4_000
# What solving holds at once: square matrices if it is direct, and numbers for each cell either way.
_MATRICES, _BY_COMPONENT, _BY_ABSORBED = 6, 6, 11
_TALL = 20_000
# A smaller fixed term keeps its treatment contrasts, at no cost that matters.
_ABSORBED_FIXED_LEVELS = 100


@dataclass(frozen=True, eq=False)
class MixedLayout:
    """Random terms are numbered as in the model, and the residual comes last.

    `levels[u]` is the level of random term u in the chain, and `spans[u]` its columns of T where it has no level.
    The fixed columns end T. With `absorbs_fixed`, the chain's last level is a fixed term.
    """

    counts: Floats
    random: tuple[Partition, ...]
    chain: Chain
    levels: dict[int, int]
    spans: dict[int, slice]
    fixed: sparse.csr_array
    absorbs_fixed: bool
    is_iterative: bool = False
    _tables: dict[float, LevelTables] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        model: Model,
        fixed: Floats | sparse.sparray | None = None,
        slopes: sparse.csr_array | None = None,
        solver: str | None = "direct",
    ) -> "MixedLayout":
        """`fixed` gives independent columns in place of the model's fixed part.

        `slopes` are further columns that the model's fixed terms do not span. Either may have within rows.
        A `solver` of None is chosen by size.
        """
        terms = model.random
        large = [term for term in model.fixed if fixed is None and model.classes(term).size > _ABSORBED_FIXED_LEVELS]
        cell_level = [term for term in terms if model.classes(term).is_finest]
        links = _longest_chain(model, [term for term in terms if term not in cell_level], large)
        absorbed = model.classes(links[-1]) if links and not links[-1].random else None
        columns = treatment_contrasts(model, absorbed) if fixed is None else sparse.csr_array(fixed)

        levels, spans, width = {}, {}, 0
        for index, term in enumerate(terms):
            if term in cell_level or term in links:
                levels[index] = links.index(term) + 1 if term in links else 0
            else:
                spans[index] = slice(width, width := width + model.classes(term).size)
        fixed_width = columns.shape[1] + (0 if slopes is None else slopes.shape[1])
        is_iterative = _is_iterative(model, width, fixed_width, [*links, *cell_level], solver)
        if fixed is None:
            columns = independent_columns(columns, absorbed)
        if slopes is not None:
            columns.resize(slopes.shape[0], columns.shape[1])
            columns = sparse.hstack([columns, slopes], format="csr")
        cells, rows = len(model.design.codes), columns.shape[0]
        return cls(
            np.append(model.design.cell_counts, np.ones(rows - cells)),
            tuple(map(model.classes, terms)),
            Chain(list(map(model.classes, links)), cells, rows),
            levels,
            spans,
            columns,
            absorbed is not None,
            is_iterative,
        )

    def fixed_part(self) -> "MixedLayout":
        """Without the random terms."""
        cells = int(self.chain.cells.sum())
        links = [Partition(level.codes[:cells], level.size) for level in self.chain.levels[-1:] if self.absorbs_fixed]
        chain = Chain(links, cells, len(self.counts))
        return replace(self, random=(), chain=chain, levels={}, spans={}, is_iterative=False)

    @cached_property
    def indicators(self) -> list[sparse.csr_array]:
        """Z_u for each random term."""
        return [indicators(classes, len(self.counts)) for classes in self.random]

    @cached_property
    def columns(self) -> Floats | sparse.csr_array:
        """T."""
        blocks = [indicators(self.random[term], len(self.counts)) for term in self.spans]
        return quickest(sparse.hstack([*blocks, self.fixed], format="csr") if blocks else self.fixed)

    @cached_property
    def transposed(self) -> Floats | sparse.sparray:
        """T', which SciPy takes long to make for each product."""
        return self.columns.T

    @property
    def rank(self) -> int:
        """The rank of the fixed part."""
        return int(self.fixed.shape[1] + self.absorbs_fixed * self.chain.levels[-1].size)

    @cached_property
    def observations(self) -> float:
        return float(self.counts @ self.chain.cells)

    @property
    def within_df(self) -> float:
        """What the rows leave of the observations."""
        return self.observations - len(self.counts)

    def roots(self, values: Floats) -> list[Floats]:
        """Z_u'·values for each component: its squared length is values'·V_u·values."""
        return [*(class_totals(classes, values) for classes in self.random), (values.T / np.sqrt(self.counts)).T]

    def covariances(self, values: Floats) -> list[Floats]:
        """V_u·values for each component."""
        return [
            *(self.spread(classes, class_totals(classes, values)) for classes in self.random),
            (values.T / self.counts).T,
        ]

    def spread(self, classes: Partition, effects: Floats) -> Floats:
        """Z·effects."""
        if len(classes.codes) == len(self.counts):
            return effects.take(classes.codes, axis=0)
        values = np.zeros((len(self.counts), *effects.shape[1:]))
        values[: len(classes.codes)] = effects[classes.codes]
        return values

    def tables(self, cell_ratio: float) -> LevelTables:
        """Where a term with a level for each cell has this multiple of the residual's variance. The last is kept."""
        if (found := self._tables.get(cell_ratio)) is None:
            self._tables.clear()
            weights = 1 / (cell_ratio * self.chain.cells + 1 / self.counts)
            found = self._tables[cell_ratio] = self.tables_under(weights)
        return found

    def tables_under(self, weights: Floats) -> LevelTables:
        return LevelTables(self.chain, [self.random[term] for term in self.spans], self.fixed, weights)

    @cached_property
    def width(self) -> int:
        """The number of T's columns."""
        return int(sum(span.stop - span.start for span in self.spans.values()) + self.fixed.shape[1])

    @property
    def _is_tall(self) -> bool:
        """Whether T is better left as its terms' codes."""
        return len(self.counts) > _TALL

    def times(self, effects: Floats) -> Floats:
        """T·effects."""
        if not self._is_tall or effects.ndim > 1:
            return self.columns @ effects
        values = self.fixed @ effects[self.width - self.fixed.shape[1] :]
        for term, span in self.spans.items():
            values[: len(self.random[term].codes)] += effects[span].take(self.random[term].codes)
        return values

    def totals(self, values: Floats) -> Floats:
        """T'·values."""
        if not self._is_tall or values.ndim > 1:
            return self.transposed @ values
        return np.concatenate(
            [*(class_totals(self.random[term], values) for term in self.spans), self.fixed.T @ values]
        )

    def cell_variances(self, sigma2: Floats) -> Floats:
        """The part of V that is diagonal."""
        own = [sigma2[term] * self.chain.cells for term, level in self.levels.items() if not level]
        return sum(own, sigma2[-1] / self.counts)

    def column_variances(self, sigma2: Floats) -> Floats:
        """The d for which T·diag(d)·T' is what the chain leaves of V."""
        variances = np.zeros(self.width)
        for term, span in self.spans.items():
            variances[span] = sigma2[term]
        return variances

    def split(self, sigma2: Floats) -> tuple[Nested, Floats]:
        """V as the chain's share, and the column variances."""
        by_level = np.bincount(list(self.levels.values()), sigma2[list(self.levels)], minlength=1)
        cells = self.chain.cells
        parts = [NestedPart(level, value * cells, cells) for level, value in enumerate(by_level) if level and value]
        diagonal = NestedPart(0, self.cell_variances(sigma2), self.chain.ones)
        return Nested(self.chain, (diagonal, *parts)), self.column_variances(sigma2)


def _longest_chain(model: Model, random: Sequence[Term], fixed: Sequence[Term]) -> list[Term]:
    """The nested terms, finest first, with the most levels in all. Only the last may be fixed."""

    def size(chain: Sequence[Term]) -> int:
        return sum(model.classes(term).size for term in chain)

    chains: list[list[Term]] = [[]]
    for term in sorted([*random, *fixed], key=lambda term: -model.classes(term).size):
        classes = model.classes(term)
        finer = [c for c in chains if not c or (c[-1].random and model.classes(c[-1]).refines(classes))]
        chains.append([*max(finer, key=size), term])

    def is_spanned(term: Term, chain: Sequence[Term]) -> bool:
        return any(other not in chain and model.classes(other).refines(model.classes(term)) for other in random)

    # An absorbed term's information is what is left once T's share is taken off. Where a term of T spans it and has a
    # large variance, only rounding is left. So such a term goes into T too, where nothing cancels.
    return max(([t for t in chain if not (t.random and is_spanned(t, chain))] for chain in chains), key=size)


def _is_iterative(model: Model, random: int, fixed: int, absorbed: Sequence[Term], solver: str | None) -> bool:
    """Which solver to use for T's `random` and `fixed` columns. Refuses what would not fit in memory."""
    cells = len(model.design.codes)
    in_rows = 8 * cells * (_BY_COMPONENT * len(model.components) + _BY_ABSORBED * len(absorbed))
    direct, iterative = (8 * _MATRICES * order**2 + in_rows for order in (random + fixed, fixed))
    is_large = random > fixed and (random + fixed > _DIRECT_LEVELS or not fits(direct))
    is_iterative = solver == "iterative" or (solver is None and is_large)
    work = f"Fitting {len(model.components)} components to {cells:,} cells"
    require_memory(in_rows, work, f"Use {option('method', 'type2')}, which takes less, or a sample of the rows.")
    if dense := [term for term in (model.fixed if is_iterative else model.terms) if term not in absorbed]:
        largest = max(dense, key=lambda term: model.classes(term).size)
        name = f"{largest.name}, which has {model.classes(largest).size:,} levels"
        remedy = (
            f"Use {option('method', 'reml')} with {option('solver', 'iterative')}, or leave out {name}."
            if largest.random
            else f"Leave out {name}, or make it random."
        )
        order, needed = (fixed, iterative) if is_iterative else (random + fixed, direct)
        require_dense(order, order, remedy, needed)
    return is_iterative
