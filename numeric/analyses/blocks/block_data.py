"""Read a trial as treatments × blocks, where either may take several columns to name."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from derive.base.errors import InputError, UnknownName
from derive.base.remedies import Remedy
from derive.model.design import Design
from derive.model.terms import Formula, Term, quote
from numeric.analyses.cautions.slips import has_merged_blocks, restarts_in_replicates
from numeric.data import formula_for, summarise
from numeric.data.cell_data import CellData

# A column, or several: "rep:block" or ["rep", "block"].
Factor = str | Sequence[str]

# The other columns of a trial are searched for its replicates, up to these sizes.
_MAX_SEARCHED_PLOTS = 10_000
_MAX_SEARCHED_COLUMNS = 12


def read_trial(data: object, response: str, treatment: Factor, block: Factor) -> tuple[CellData, str]:
    """The cells, on a design of two factors, and the formula of their analysis within blocks."""
    treatments, blocks = (_columns(data, factor) for factor in (treatment, block))
    cells = summarise(data, response, [*treatments, *blocks])
    design = cells.design
    # Combinations are numbered in lexicographic order, so the cells keep theirs.
    codes = np.column_stack([design.partition(factors).codes for factors in (treatments, blocks)])
    names, levels = [":".join(treatments), ":".join(blocks)], [_labels(design, treatments), _labels(design, blocks)]
    joined = Design.from_cells(names, levels, codes, design.cell_counts)
    notes = (*design.notes, *_warnings(data, response, joined, treatments, blocks))
    formula = Formula(cells.response, (Term(blocks), Term(treatments)))
    noted = Design.from_cells(names, levels, codes, design.cell_counts, notes)
    return replace(cells, design=noted, notes=notes), str(formula)


def _columns(data: object, factor: Factor) -> tuple[str, ...]:
    """A name with a colon is several columns, unless the data have one of that name."""
    if isinstance(factor, list | tuple) and factor:
        return tuple(factor)
    if isinstance(factor, str) and ":" in factor:
        try:
            Design.from_data(data, [factor])
        except UnknownName:
            return tuple(name.strip() for name in factor.split(":"))
    return (factor,)  # type: ignore[return-value]


def _labels(design: Design, factors: Sequence[str]) -> Sequence[object]:
    axes = [design.factors.index(factor) for factor in factors]
    if len(axes) == 1:
        return design.levels[axes[0]]
    cells = map(design.cell_at, design.codes[design.partition(factors).members].tolist())
    return [":".join(str(cell[axis]) for axis in axes) for cell in cells]


def _warnings(
    data: object, response: str, design: Design, treatments: Sequence[str], blocks: Sequence[str]
) -> Iterator[str]:
    """Blocks of different replicates are merged if they share their labels."""
    treatment, block = design.factors

    def remedy(replicate: str) -> Remedy:
        return Remedy(f'block="{replicate}:{block}"', f"--factors {treatment},{replicate}:{block}")

    if len(treatments) == len(blocks) == 1 and design.cell_counts.sum() <= _MAX_SEARCHED_PLOTS:
        for column in _other_columns(data, response, design.factors):
            with suppress(InputError):
                if restarts_in_replicates(summarise(data, response, [treatment, block, column]).design, block, column):
                    yield (
                        f"Warning: the labels of {block} start again in each {column}, which is a whole replicate. "
                        f"Plots that share a label are taken as one block. If they are not, give {remedy(column)}."
                    )
                    return
    if has_merged_blocks(design, treatment, block):
        yield (
            f"Warning: blocks have some treatments more than once, and lack others. If the labels of {block} start "
            f"again in each replicate, name that column too, as in {remedy('rep')}."
        )


def _other_columns(data: object, response: str, used: Sequence[str]) -> list[str]:
    try:
        columns = formula_for(data, f"{quote(response)} ~ .").factors
    except InputError:
        return []
    return [column for column in columns if column not in used][:_MAX_SEARCHED_COLUMNS]
