"""The expectation and variance of a user's own quadratic in the cell means."""

from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any

from sympy import Add, Expr

from derive.base.errors import InputError, listing
from derive.base.lookup import Deferred
from derive.claims.comparison import Comparer
from derive.claims.moments import Cov, Distribution, E
from derive.claims.names import Names
from derive.claims.reader import Reader
from derive.claims.statistics import Statistics
from derive.closed.derivation import WITHIN_CELLS
from derive.closed.statistic import MEAN
from derive.display.layout import Phrase
from derive.model.design import as_design
from derive.model.family import Family
from derive.model.symbols import Symbols, term_symbols, term_tags
from derive.results.ems import ems
from derive.results.expect.moments import Moments
from derive.results.expect.on_design import DesignMoments
from derive.results.expect.on_family import FamilyMoments
from derive.results.formulas import Formulas, remembered

__all__ = ["expect"]

_WHOLES = {"fixed": "fixed part", "expectation": "expectation", "variance": "variance"}


@remembered
def expect(
    design: Any,
    statistic: Any,
    formula: str | None = None,
    *,
    restricted: bool = False,
    where: Mapping[str, Any] | None = None,
) -> "Expectation":
    """The expectation and variance of a quadratic in `design.mean`, on a Design or a Family.

    `statistic` is SymPy or text, written as for `verify`, with the abbreviations in `where`. It may have linear
    terms, and a multiple of SSW, the sum of squares within cells. `formula` and `restricted` are as for `ems`.
    """
    design = design if isinstance(design, Family) else as_design(design)
    names = Names(design)
    names.add_held(WITHIN_CELLS)
    try:
        read = _read(statistic, names, where or {}, formula, restricted)
    except InputError as error:
        cause, *place = str(error).partition("\n")
        raise InputError(cause.replace("claim", "statistic") + "".join(place)) from None
    kind = FamilyMoments if isinstance(design, Family) else DesignMoments
    return Expectation(kind(design, formula, restricted, read, names.definitions), design)


def _read(statistic: object, names: Names, where: Mapping[str, Any], formula: str | None, restricted: bool) -> Expr:
    """In the cell means and SSW. Sums of squares that it names are those of the default method."""
    design = names.design
    model = Distribution.of(design, formula, restricted).model
    statistics = Statistics(design, model.formula, restricted, lambda: ems(design, formula, restricted=restricted))
    claim, comparer = Reader(names, where, ("statistic",), statistics).read(statistic), Comparer(names, statistics)
    value = claim.value
    if statistics.is_named_in(value) or value.has(*statistics.ms.values(), E, Cov):
        (value,), _ = comparer.in_data([value], always=True)
    if value.has(E, Cov):
        raise InputError("A statistic cannot hold E, Var or Cov. Check such an equation with verify.")
    if isinstance(design, Family):
        return value
    for part in claim.cancelled:
        comparer.unrolled(part, {})
    return comparer.unrolled(value, {})


class Expectation(Formulas):
    """`e[component]` is that component's coefficient in `e["expectation"]`, and `e["fixed"]` is the rest of it.

    `e["variance"]` is under normality. The entries hold the symbols `sigma2`, `mu` and `effects`.
    """

    mu = MEAN

    def __init__(self, moments: Moments, design: Any) -> None:
        model = moments.model
        if clashes := [component for component in model.components if component in _WHOLES]:
            raise InputError(f"The result has its own entry called {listing(clashes)}. Give that factor another name.")
        self._moments = moments
        self.sigma2 = term_symbols("sigma2", model.components, term_tags(model.sources), "component")
        self.effects = moments.effects
        effects = ", and the fixed effects are not constrained" if model.fixed else ""
        super().__init__(
            Deferred([*model.components, *_WHOLES], self._entry),
            design,
            f"Moments of the statistic under {model.formula}",
            notes=(*model.notes, f"μ is the general mean{effects}. The variance is under normality.", *design.notes),
            symbols=Symbols(self.sigma2, {}, self.effects),
            label=lambda key: _WHOLES.get(key) or Phrase("coefficient of ", self.sigma2[key]),
        )

    def _entry(self, key: str) -> Expr:
        if key in self.sigma2:
            return self._moments.coefficient(key)
        if key == "fixed":
            return self._moments.fixed_part()
        return self._variance() if key == "variance" else self._expectation()

    def _expectation(self) -> Expr:
        return Add(self["fixed"], *(self[component] * symbol for component, symbol in self.sigma2.items()))

    def _variance(self) -> Expr:
        """With ȳ = m + e, a quadratic is its value at m, plus its gradient there times e, plus e'Qe."""
        sigma2, moments = self.sigma2, self._moments
        return Add(
            *(moments.gradient_variance(component) * symbol for component, symbol in sigma2.items()),
            *(
                sigma2[one] * sigma2[other] * ((2 if one == other else 4) * moments.trace(one, other))
                for one, other in combinations_with_replacement(sigma2, 2)
            ),
        )
