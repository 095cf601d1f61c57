"""Which closed form a family has, under a formula and a method."""

from collections.abc import Iterator

from derive.base.errors import InputError, listing
from derive.base.remedies import A_DESIGN, BALANCED_FAMILY, SYMBOLIC_DESIGN, Remedy
from derive.closed.balanced import Balanced
from derive.closed.base import FamilyDerivation, model_of
from derive.closed.complete import Henderson, WeightedSquares
from derive.closed.fixed import AtSizes
from derive.closed.unweighted import UnweightedMeans
from derive.engine.derivation import Derivation
from derive.engine.equations import gaps
from derive.engine.recipe import Method
from derive.methods import henderson1, method_named, unweighted_approx
from derive.model.family import Family
from derive.model.model import Model
from derive.model.syntax import parse
from derive.model.terms import Formula, full_factorial
from derive.results.table import DF_NOTE, EmsTable

_UNWEIGHTED = ("unweighted", "unweighted-approx")


def family_ems(
    family: Family,
    formula: str | Formula | None = None,
    method: str | None = None,
    *,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> EmsTable:
    """The table of expected mean squares, in closed form."""
    name = "type2" if method is None else method
    options = method_named(name, cell_means, class_ms)
    parsed = _default_formula(family) if formula is None else parse(formula)
    family = _with_classes(family, parsed)
    model = model_of(family, parsed, restricted)
    general = _derivation(family, model, name, options)
    general.has_tests = name != "henderson1"
    derivation: Derivation = AtSizes(general) if family._fixed else general
    derivation.notes = (*_notes(general, options), *general.notes, *gaps(derivation))
    return EmsTable(derivation)


def _default_formula(family: Family) -> Formula:
    if not family._has_classes:
        return full_factorial(family.factors)
    *_, classes = full_factorial(family.factors).terms
    return Formula(None, (*full_factorial(family.factors[:2]).terms, classes))


def _with_classes(family: Family, formula: Formula) -> Family:
    """A third factor that occurs only together with the table's two is nested in its cells."""
    if not family._pattern:
        return family
    crossed = family.factors[:2]
    further = [factor for factor in formula.factors if factor not in crossed]
    if not further:
        return family._without_classes()
    if len(further) > 1 or any(len(term.factors) < 3 for term in formula.terms if further[0] in term.factors):
        raise InputError(
            f"This family's factors are {listing(crossed)}, but the formula has {listing(further)}. It may nest one "
            f"more in the cells, as in (1|{':'.join(crossed)}:S). Name the two with "
            f"{Remedy('Family(factors=…)', '--factors')}; for more "
            f"factors, use {BALANCED_FAMILY} or {A_DESIGN}."
        )
    return family._with(factors=(*crossed, further[0]))


def _derivation(family: Family, model: Model, method: str, options: Method) -> FamilyDerivation:
    if method == "henderson1" and model.fixed:
        raise InputError(
            f"henderson1 is for random models only. Write (1|{model.fixed[0]}) to make that term random, or use "
            f"{listing(map(repr, _methods(family, model)), last='or') if _methods(family, model) else A_DESIGN}."
        )
    if method not in _methods(family, model):
        raise _no_closed_form(family, model, method)
    if _is_balanced(family):
        return Balanced(family, model, method, options)
    if method in _UNWEIGHTED:
        return UnweightedMeans(family, model, method, options)
    return (Henderson if method == "henderson1" else WeightedSquares)(family, model, method)


def _is_balanced(family: Family) -> bool:
    return family._equal and not family.empty


def _methods(family: Family, model: Model) -> list[str]:
    """Those that have a closed form."""
    random_only = [] if model.fixed else ["henderson1"]
    if _is_balanced(family):
        return ["type1", "type2", "type3", *random_only, *_UNWEIGHTED]
    written = {term.factor_set for term in model.terms}
    lines = [term.factor_set in written for term in full_factorial(family.factors[:2]).terms]
    has_random_classes = any(len(term.factors) == 3 for term in model.random)
    is_two_way = all(lines) and has_random_classes if family._has_classes else all(lines[:2])
    methods = list(_UNWEIGHTED) if is_two_way else []
    if not family.empty:
        methods += [*random_only, *["type3"] * (all(lines) and not family._has_classes)]
    return methods


def _no_closed_form(family: Family, model: Model, method: str) -> InputError:
    methods = _methods(family, model)
    default = ", the default method," if method == "type2" else ""
    if methods:
        remedy = f"Use {listing((Remedy(f'method={name!r}', f'--method {name}') for name in methods), last='or')}."
    else:
        example = _default_formula(family)
        remedy = f'No method has one for this formula: the unweighted methods do for "{example}".'
    return InputError(
        f'{method}{default} has no closed form for "{model.formula}" on {family._description}. {remedy} '
        f"Every method works on {BALANCED_FAMILY}, and on {SYMBOLIC_DESIGN}."
    )


def _notes(derivation: FamilyDerivation, options: Method) -> Iterator[str]:
    family, method = derivation.design, derivation.method
    yield from family.notes
    yield f"The family is {family._description}."
    if not family._pattern and [factor.lower() for factor in family.factors] != list(map(str, family.shape)):
        yield f"The numbers of levels are {listing(map('{} for {}'.format, family.shape, family.factors), 8)}."
    yield DF_NOTE
    if method == "henderson1":
        yield henderson1.NOTE
    if method == "unweighted-approx":
        yield unweighted_approx.NOTE
    if method in _UNWEIGHTED and family._has_classes:
        yield f"cell_means is {options.cell_means!r}, and class_ms is {options.class_ms!r}."
