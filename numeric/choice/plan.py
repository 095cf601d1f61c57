"""Where to add observations, or drop them, so that one component is estimated best."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError, cell_text
from derive.base.lookup import Lookup, by_label, by_term
from derive.base.partitions import Codes
from derive.base.progress import working
from derive.base.remedies import option
from derive.display.layout import Phrase, Prose, Report, Subscript, Table
from derive.display.plots.canvas import label
from derive.display.plots.pattern import plot_pattern
from derive.display.result import Result
from derive.methods import METHODS, method_named
from derive.model.design import Design
from derive.model.model import Model
from numeric.choice.inputs import by_cell, method_name, whole_number
from numeric.choice.scoring import Counts, Scorer
from numeric.choice.search import Search
from numeric.floats.analysis import numeric_design
from numeric.floats.matrix import Floats
from numeric.mixed.sigma2 import ComponentGrid, floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_TABLE_CELLS = 1_000_000
MAX_CELLS = 2_500
MAX_OBSERVATIONS = 1_000_000
# In a larger cell, what one observation changes is lost in rounding.
MAX_COUNT = 10**7

# Sums of costs are rounded, and a budget that is met exactly must not be lost to that.
_SLACK = 1 + 1e-12


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """The new `design`, and its `changes` by cell, which are negative where observations go.

    `mse_before` and `mse` are the target's mean square error on the old design and on the new.
    `search` is "exhaustive" or "exchange". `cost` is that of the new observations, or of those that remain.
    """

    design: Design
    changes: Lookup[int]
    target: str
    method: str
    mse_before: float
    mse: float
    search: str
    cost: float
    notes: tuple[str, ...]

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the new pattern of counts, with the changes marked. Returns the Matplotlib figure."""
        changes = np.zeros(self.design.shape, np.int64)
        for cell, change in self.changes.items():
            changes[self.design.position(cell)] = change
        title = f"mse of σ²({label(self.target)}): {self.mse_before:.4g} → {self.mse:.4g}"
        return plot_pattern(self.design, ax, changes, title)

    def to_dict(self) -> dict[str, object]:
        changes = [{"cell": list(cell), "change": change} for cell, change in self.changes.items()]
        return vars(self) | {"design": self.design.to_dict(), "changes": changes, "notes": list(self.notes)}

    def _report(self) -> Report:
        design, total = self.design, sum(self.changes.values())
        rows = tuple((*map(str, cell), design.n[cell] - n, n, design.n[cell]) for cell, n in self.changes.items())
        changes = Table((*design.factors, "before", "change", "after"), rows, len(design.factors))
        gain = Phrase("MSE of ", Subscript("σ²", self.target), ": ", self.mse_before, " before, ", self.mse, " after.")
        counts = [
            Table(t.header, t.rows, t.stub, "New counts") for t in design._report().blocks if isinstance(t, Table)
        ]
        title = (
            f"{'Drop' if total < 0 else 'Add'} {abs(total):,} for {self.target} ({self.method}, {self.search} search)"
        )
        return Report(title, (Prose((gain,)), changes, *counts), self.notes)


@working("Planning")
def plan(
    design: object,
    sigma2: Mapping[str, float],
    *,
    add: int | None = None,
    drop: int | None = None,
    target: str | None = None,
    formula: str | None = None,
    method: str = "type2",
    costs: object = None,
    budget: float | None = None,
    closed: Iterable[Any] | None = None,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> Plan:
    """Where to `add` or `drop` this many observations, so as to minimise the mean square error of `target`.

    `method` is one of `ems`, "mivque0", or "reml", which is judged by its large-sample variance.
    `costs` is a table, or a mapping by cell, of what one observation costs; it is 1 where none is given.
    `budget` is the most that the new observations may cost, or under `drop` those that remain.
    A budget alone adds as many as do good. `closed` cells keep their counts.
    """
    model = Model.of(numeric_design(design), formula, restricted)
    point = ComponentGrid.point(sigma2, model.components, "sigma2")
    target = _target(model, target)
    if method_name(method, (*METHODS, "mivque0", "reml")) not in METHODS and restricted:
        raise InputError(f"{method} has no restricted model. Leave out {option('restricted')}, or use type2.")
    cells, base, movable, notes = _cells(model, () if closed is None else closed, is_adding=drop is None)
    scored = method_named(method, cell_means, class_ms) if method in METHODS else method
    scorer = Scorer(model, cells, scored, point, target)
    prices = _prices(model.design, costs, cells, movable if drop is None else np.arange(len(cells)))
    search = _search(scorer, base, movable, prices, add, drop, budget)

    (before,) = scorer(base[None])
    if np.isinf(before):
        notes.append(f"{method} cannot estimate {target} on the design as it was. {scorer.refusal}")
    best = search.exhaustive()
    spread, after = best or search.exchange()
    if np.isinf(after):
        raise InputError(f"No plan was found on which {method} can estimate {target}. {scorer.refusal}")
    (counts,) = search.counts(spread[None])
    cost = float(prices @ (counts - base if drop is None else counts))
    changes = {model.design.cell_at(cells[c]): int(counts[c] - base[c]) for c in np.flatnonzero(counts - base)}
    notes = [*_notes(scorer, best is not None, after > before and drop is None), *notes]
    if costs is not None or budget is not None:
        limit = (
            f". Without a {option('budget')}, costs only break ties"
            if budget is None
            else f", of a budget of {budget:g}"
        )
        notes.append(f"The {'new' if drop is None else 'remaining'} observations cost {cost:g}{limit}.")
    return Plan(
        scorer.design(counts),
        by_label(changes, "changed cell"),
        target,
        method,
        float(before) if np.isfinite(before) else math.nan,
        float(after),
        "exhaustive" if best else "exchange",
        cost,
        (*notes, *model.notes),
    )


def _target(model: Model, target: str | None) -> str:
    if target is None and len(model.components) > 2:
        raise InputError(f"Name the component to estimate best, as in target={model.components[0]!r}.")
    return by_term(dict.fromkeys(model.components), "component").resolve(target or model.components[0])


def _cells(model: Model, closed: Any, is_adding: bool) -> tuple[Codes, Counts, Codes, list[str]]:
    """The cells that are or may become occupied, their counts, which of them may change, and notes."""
    design, notes = model.design, []
    if math.prod(design.shape) > MAX_TABLE_CELLS:
        raise InputError(f"A plan is limited to a table of {MAX_TABLE_CELLS:,} cells. Plan a part of the design.")
    if design.cell_counts.max() > MAX_COUNT:
        raise InputError(f"A plan is limited to {MAX_COUNT:,} observations in a cell. Scale the counts down.")
    if isinstance(closed, str | Mapping) or not isinstance(closed, Iterable):
        raise InputError(
            f"{option('closed')} is a list of cells, such as [{cell_text(design.cells[0])}], not {closed!r}."
        )
    counts = design.counts
    is_movable = np.ones(design.shape, bool) if is_adding else counts > 0
    for cell in closed:
        is_movable[design.position(cell)] = False
    if (breaking := is_movable & _breaks_nesting(model, counts > 0)).any():
        notes.append(f"{np.count_nonzero(breaking):,} empty cells stay empty, as data there would undo the nesting.")
        is_movable &= ~breaking
    is_used = is_movable | (counts > 0)
    if np.count_nonzero(is_used) > MAX_CELLS:
        raise InputError(
            f"A plan is limited to {MAX_CELLS:,} cells that are occupied or open, and this design has "
            f"{np.count_nonzero(is_used):,}. Close the empty cells, or plan a part of the design."
        )
    if not is_movable.any():
        raise InputError("Every cell that could change is closed. Open at least one.")
    return np.argwhere(is_used), counts[is_used], np.flatnonzero(is_movable[is_used]), notes


def _breaks_nesting(model: Model, occupied: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The cells that would put a class under a second parent, where only the data say that it has one."""

    def occurs(factors: frozenset[str]) -> Any:
        others = tuple(axis for axis, factor in enumerate(model.design.factors) if factor not in factors)
        return occupied.any(axis=others, keepdims=True)

    breaks = np.zeros_like(occupied)
    for parent in model.terms:
        for term in model.containing(parent):
            breaks |= occurs(term.factor_set) & ~occurs(term.factor_set | parent.factor_set)
    return breaks


def _prices(design: Design, costs: object, cells: Codes, needed: Codes) -> Floats:
    prices = np.ones(len(cells))
    if costs is not None:
        prices[needed] = by_cell(costs, design, [design.factors], cells[needed], "costs", default=1)
    if prices.min() < 0:
        cell = cell_text(design.cell_at(cells[prices.argmin()]))
        raise InputError(f"The cost of cell {cell} is {prices.min():g}. A cost is a number from 0 up.")
    return prices


def _search(scorer: Scorer, base: Counts, movable: Codes, costs: Floats, add: Any, drop: Any, budget: Any) -> Search:
    if (add is not None and drop is not None) or (add is None and drop is None and budget is None):
        raise InputError(
            f"Give either {option('add')} or {option('drop')}: a number of observations. A {option('budget')} "
            f"may stand for {option('add')}."
        )
    limit = floats(math.inf if budget is None else budget, "`budget`")
    if limit.ndim or not limit >= 0:
        raise InputError(f"{option('budget')} is one number from 0 up, not {budget!r}.")
    allowance, prices = float(limit) * _SLACK, costs[movable]
    if drop is not None:
        units = whole_number(drop, "drop", 0, min(int(base[movable].sum()), MAX_OBSERVATIONS))
        room = np.minimum(base[movable], units)
        search = Search(scorer, base, movable, -1, units, room, -prices, allowance - float(costs @ base))
    elif add is not None:
        units = whole_number(add, "add", 0, MAX_OBSERVATIONS)
        search = Search(scorer, base, movable, 1, units, np.full(len(movable), units), prices, allowance)
    elif not prices.min() or float(limit) > MAX_OBSERVATIONS * prices.min():
        raise InputError(
            f"This budget buys over {MAX_OBSERVATIONS:,} observations, the limit. Give {option('add')} as well."
        )
    else:
        search = Search(scorer, base, movable, 1, None, (allowance // prices).astype(np.int64), prices, allowance)
    (least,) = search.least_price(np.zeros((1, len(movable)), np.int64))
    if least > search.allowance:
        cheapest = least + (0 if drop is None else costs @ base)
        remedy = "add fewer" if drop is None else "drop more"
        raise InputError(f"The cheapest plan costs {cheapest:g}, over the budget of {budget:g}. Raise it, or {remedy}.")
    return search


def _notes(scorer: Scorer, is_exhaustive: bool, is_worse: bool) -> Iterator[str]:
    if is_exhaustive:
        yield f"Every allowed plan was scored, {scorer.scored - 1:,} in all, so none is better. Others may tie."
    else:
        yield (
            f"There were too many plans to score them all. Exchange scored {scorer.scored:,}, and stopped where no "
            "move helped: a better plan may exist."
        )
    if scorer.method == "reml":
        yield "For reml the figures are its large-sample variance: the bound that compare gives."
    if is_worse:
        yield f"These observations make {scorer.method} worse, wherever they go. Try another method."
