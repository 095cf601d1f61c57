"""Warn of likely slips: nesting broken by a row or two, labels that start again, and a measurement taken for a factor.

Each has a cheap first test that ordinary data fail, so a large design pays for little more than that.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
from scipy import special

from derive.base.errors import listing
from derive.base.partitions import Partition
from derive.base.remedies import option
from derive.frames.labels import as_numbers
from derive.model.design import Design
from derive.model.terms import Term
from numeric.data.cell_data import CellData
from numeric.inference.fits.fitted_model import FittedModel

_SAMPLED_CELLS = 1_000
# Labels that restart are looked for by fitting one more term, which is quick up to these sizes.
_MAX_FITTED_CELLS = 100_000
_MAX_UNABSORBED_LEVELS = 300
_CLEAR_EVIDENCE = 0.005
_NO_EVIDENCE = 0.05
_FEWEST_MEASURED_VALUES = 8
_YEARS = range(1900, 2101)


def slip_warnings(fit: FittedModel) -> Iterator[str]:
    model, design = fit.model, fit.model.design
    if fit.slope_columns:
        yield from fit.slope_columns.rounding_notes(fit.cells)
    for factor, parent in permutations(design.factors, 2):
        is_written = all(parent in term.factors for term in model.terms if factor in term.factors)
        yield from broken_nesting(design, factor, parent, is_written)
        if not is_written:
            yield from _restarting_labels(fit, factor, parent)
    if len(design.factors) == 2 and not any(len(term.factors) > 1 for term in model.terms):
        block, treatment = sorted(design.factors, key=lambda factor: design.partition([factor]).size)
        if has_merged_blocks(design, treatment, block):
            yield (
                f"Warning: each level of {block} has some level of {treatment} more than once, and lacks others. If "
                f"the labels of {block} start again in each replicate, name that column too, as in rep/{block}."
            )
    for factor in dict.fromkeys(factor for term in model.fixed for factor in term.factors):
        # Fractions are warned of when the data are read.
        if _is_measurement(fit.cells, factor) and not any(f"Warning: {factor} has" in n for n in fit.cells.notes):
            yield (
                f"Warning: {factor} has {design.partition([factor]).size:,} different numbers in "
                f"{int(design.cell_counts.sum()):,} rows, and each is taken as a level of a factor. If it is a "
                f"measurement, give it a slope with {option('covariates', [factor])}."
            )


def broken_nesting(design: Design, factor: str, parent: str, is_written: bool = False) -> Iterator[str]:
    """Where all but a very few levels of `factor` occur with one level of `parent`, and chance would not do that.

    If the formula nests it, a label may well be used twice, so then only a stray row or two is a slip.
    """
    levels, groups, counts = design.partition([factor]), design.partition([parent]), design.cell_counts
    if not levels.size > groups.size > 1:
        return
    group_of = groups.codes[levels.members]
    sample = slice(None, None, len(counts) // _SAMPLED_CELLS + 1)
    if len(counts) > _SAMPLED_CELLS and np.mean(group_of[levels.codes[sample]] != groups.codes[sample]) > 0.1:
        return
    broken = np.unique(levels.codes[group_of[levels.codes] != groups.codes])
    sizes = np.delete(np.bincount(levels.codes, counts), broken)
    sizes = sizes[sizes > 1]
    if not len(broken) or len(sizes) < 3 * len(broken) or len(broken) > max(2, len(sizes) // 50):
        return
    # A level of n rows, crossed at random with groups that have the shares p, stays in one with the chance Σ pⁿ.
    # That is at most (max p)ⁿ⁻¹.
    log_chance = np.log(np.bincount(groups.codes, counts).max() / counts.sum()) * (sizes - 1).sum()
    cells = np.flatnonzero(np.isin(levels.codes, broken))
    table = np.zeros((len(broken), groups.size))
    np.add.at(table, (np.searchsorted(broken, levels.codes[cells]), groups.codes[cells]), counts[cells])
    strays = int(table.sum() - table.max(axis=1).sum())
    if log_chance > np.log(2 * _NO_EVIDENCE) or (is_written and strays > 2):
        return
    labels = design.levels[design.factors.index(factor)]
    analysed = "a stray row makes a level of its own" if is_written else "the two are analysed as crossed"
    yield (
        f"Warning: {factor} is nested in {parent} but for {factor} {listing(labels[level] for level in broken)}, with "
        f"{strays:,} row{'s' if strays > 1 else ''} at another level of {parent}. So {analysed}, which changes the "
        "tests. If a label is mistyped, correct it."
    )


def has_merged_blocks(design: Design, treatment: str, block: str) -> bool:
    """Whether equally replicated treatments recur by accident within blocks that are not even complete.

    That is what the blocks of several replicates look like, when they are merged because they share their labels.
    """
    treatments, blocks, counts = design.partition([treatment]), design.partition([block]), design.cell_counts
    recurs = counts > 1
    if len(counts) == treatments.size * blocks.size or not 0 < recurs.mean() <= 0.5:
        return False
    replications = np.bincount(treatments.codes, counts)
    is_equally_replicated = np.ptp(replications) <= 1 and np.median(replications) == replications.max()
    has_large_blocks = treatments.size > blocks.size
    return bool(is_equally_replicated and has_large_blocks and 2 * len(np.unique(blocks.codes[recurs])) > blocks.size)


def _restarting_labels(fit: FittedModel, factor: str, parent: str) -> Iterator[str]:
    """Where the model crosses two factors, but each level of `parent` seems to have its own levels of `factor`."""
    model, design = fit.model, fit.model.design
    term = next((term for term in model.terms if term.factors == (factor,)), None)
    if term is None or len(design.codes) > _MAX_FITTED_CELLS:
        return
    pairs = design.partition([factor, parent])
    if not _could_restart(design, factor, parent) or any(model.classes(t).refines(pairs) for t in model.terms):
        return
    advice = f"If its labels start again in each {parent}, write {Term((parent, factor), term.random)} for {term}"
    if restarts_in_replicates(design, factor, parent):
        yield f"Warning: {factor} is analysed as crossed with {parent}, whose levels are whole replicates. {advice}."
    elif term.random and _is_numbered_afresh(design, factor, parent):
        yield (
            f"Warning: {factor} is analysed as crossed with {parent}, but in each {parent} its labels run from the "
            f"first, and stop at different places. {advice}."
        )
    elif term.random and _varies_only_within(fit, term, pairs):
        yield (
            f"Warning: {factor} is analysed as crossed with {parent}, but its levels differ within each {parent}, and "
            f"are not alike from one to another. {advice}. If they are the same levels throughout, add that term."
        )


def _could_restart(design: Design, factor: str, parent: str) -> bool:
    """Whether each group has several rows at each label, and its labels run from the first with hardly a gap."""
    levels, groups, pairs = (design.partition(names) for names in ([factor], [parent], [factor, parent]))
    is_shared = groups.size > 1 and pairs.size >= 1.25 * levels.size and pairs.size >= 2 * groups.size
    if not is_shared or 2 * pairs.size > design.cell_counts.sum():
        return False
    last = np.zeros(groups.size, np.intp)
    np.maximum.at(last, groups.codes, levels.codes)
    return bool(pairs.size >= 0.9 * (last + 1).sum())


def _is_numbered_afresh(design: Design, factor: str, parent: str) -> bool:
    """Whether each group has the first few labels with no gap, which cells lost at random would hardly leave."""
    levels, groups, pairs = (design.partition(names) for names in ([factor], [parent], [factor, parent]))
    sizes = np.bincount(groups.codes[pairs.members])
    if levels.codes[pairs.members].sum() != (sizes * (sizes - 1) // 2).sum():
        return False
    return bool(np.log(special.comb(levels.size, sizes)).sum() > -np.log(_CLEAR_EVIDENCE))


def restarts_in_replicates(design: Design, block: str, replicate: str) -> bool:
    """Whether some treatments occur once in each replicate, whose blocks have the same labels but other treatments."""
    if design.cell_counts.max() > 1 or not _could_restart(design, block, replicate):
        return False
    replicates = design.partition([replicate])
    return any(
        len(design.codes) >= 0.8 * design.partition([factor]).size * replicates.size
        and design.partition([factor, replicate]).is_finest
        and design.partition([factor, block]).size >= 1.25 * design.partition([factor]).size
        for factor in design.factors
    )


def _varies_only_within(fit: FittedModel, term: Term, pairs: Partition) -> bool:
    """Whether the interaction that the model lacks is clear, while the term is no larger than that interaction."""
    model, space, cells = fit.model, fit.space, fit.cells
    if sum(sorted(model.classes(other).size for other in model.terms)[:-1]) > _MAX_UNABSORBED_LEVELS:
        return False
    # The term's own interactions restart with it, and they would hide it if it were adjusted for them.
    others = [other for other in model.terms if not model.contains(other, term)]
    whole = space.residual(others)
    main = space.reduction(term, given=[other for other in others if other != term])
    interaction = space.reduction(pairs, given=others)
    squares = [main, interaction, whole - interaction]
    if not all(square.df > 0 for square in squares):
        return False
    ms = [square.value(cells.means, cells.within) / square.df for square in squares]
    if not min(ms[1:]) > 0:
        return False
    p_main, p_interaction = (special.fdtrc(squares[i].df, squares[i + 1].df, ms[i] / ms[i + 1]) for i in (0, 1))
    return bool(p_interaction < _CLEAR_EVIDENCE and p_main > _NO_EVIDENCE)


def _is_measurement(cells: CellData, factor: str) -> bool:
    """Whether the levels are numbers that recur by chance, and are neither serial numbers nor years."""
    design = cells.design
    levels = design.partition([factor])
    if levels.size < _FEWEST_MEASURED_VALUES:
        return False
    labels = design.levels[design.factors.index(factor)]
    values = None if as_numbers(labels[:2]) is None else as_numbers(labels)
    if values is None:
        return False
    low, high = values.min(), values.max()
    filled = levels.size / (high - low + 1)
    if (low in (0, 1) and filled >= 0.9) or (int(low) in _YEARS and int(high) in _YEARS):
        return False
    counts = np.bincount(levels.codes, design.cell_counts)
    if np.mean(counts == 1) >= 0.25:
        # A run of numbers with no gap, such as 101, 102, …, is serial too.
        return bool(filled != 1)
    # With many rows a measurement fills its range, and its counts vary. Codes tend to come in runs of rows.
    if levels.size < 2 * _FEWEST_MEASURED_VALUES or filled < 1 / 3 or counts.var() < counts.mean() / 2:
        return False
    if cells.row_cells is None:
        return True
    return bool(np.mean(np.diff(levels.codes[cells.row_cells[:_SAMPLED_CELLS]]) != 0) > 0.7)
