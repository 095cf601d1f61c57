"""A method's own recipe, run on a family."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement, product, starmap

from sympy import Add, Expr, Mul, S, Sum, Symbol, nan

from derive.base.errors import InputError, listing
from derive.base.lookup import Lookup, by_term
from derive.base.remedies import A_DESIGN, BALANCED_FAMILY, EQUAL_COUNTS, SYMBOLIC_DESIGN, Remedy, call, option
from derive.closed.fits import NoClosedForm
from derive.closed.forms import ClosedCombination, ClosedForm
from derive.closed.indexing import Indexing
from derive.closed.space import ClosedSpace, model_of
from derive.engine.covariance import Covariance
from derive.engine.derivation import Derivation, Polynomial
from derive.engine.equations import EstimatingEquations, Weights, gaps
from derive.engine.moments import FormMoments
from derive.engine.recipe import Method
from derive.engine.substituted import Substituted
from derive.methods import DEFAULT, METHODS
from derive.model.family import Family
from derive.model.model import Model
from derive.model.structure import Assumption
from derive.model.syntax import parse
from derive.model.terms import Formula
from derive.symbolic.factoring import factored
from derive.symbolic.gather import by_part, gathered, terms_of
from derive.symbolic.indexed.matrices import ChainTrace
from derive.symbolic.indexed.tensors import Tensor
from derive.symbolic.indexed.writing import summation
from derive.symbolic.nodes import Occupied

WITHIN_CELLS = Symbol("SSW")

# A variance has a term for each pair of blocks of cells, and each term's weight is a large polynomial.
MAX_VARIANCE_BLOCKS = 25
# It takes a product for each two terms of the forms, and each two components. This many take about a minute.
MAX_VARIANCE_PRODUCTS = 1_000_000
# Where any cell may be empty, no sum has a known value, and each product is dearer.
MAX_OPEN_PRODUCTS = 100_000
# A table has a trace for each two terms. The limits are those of seven crossed factors, and of five.
MAX_TERMS, MAX_UNEQUAL_TERMS = 127, 31
# Where the table is not triangular, each estimator holds every coefficient. Four crossed factors have this many.
MAX_SOLVED_COMPONENTS = 16
# A refusal runs the other recipes to find those that work. Past this many terms, it stops at the first.
_FEW_TERMS = 15


def closed_derivation(family: Family, formula: str | Formula | None, method: Method, restricted: bool) -> Derivation:
    """The moments of a method's mean squares, at every size of the family."""
    if family.kind == "square" and family.empty:
        raise InputError(f"A square with lost plots has no table in closed form. Use {A_DESIGN}.")
    family = with_classes(family, family.formula if formula is None else parse(formula))
    model = model_of(family, formula, restricted)
    if len(model.terms) > (most := MAX_TERMS if _is_balanced(family) else MAX_UNEQUAL_TERMS):
        raise InputError(
            f"This model has {len(model.terms)} terms, and this family's closed forms take {most}. {_fewer_terms()}"
        )
    try:
        general = ClosedDerivation(family, model, method)
    except NoClosedForm as reason:
        raise _refusal(family, model, method, reason) from None
    return _AtSizes(general) if family.fixed else general


def _fewer_terms() -> str:
    return f"Leave some terms out of the formula, or use {call('numeric_ems')} on a table of counts."


def _is_balanced(family: Family) -> bool:
    return family.is_equal and not family.empty and family.kind != "unbalanced"


def with_classes(family: Family, formula: Formula) -> Family:
    """In a crossed family, a further factor that occurs only together with all the others is nested in the cells."""
    if family.kind != "crossed":
        return family
    crossed = family.factors[: len(family.crossed)]
    further = [factor for factor in formula.factors if factor not in crossed]
    if any(set(further) & term.factor_set and term.factor_set != {*crossed, further[0]} for term in formula.terms):
        raise InputError(
            f"This family's factors are {listing(crossed)}, but the formula has {listing(further)}. It may nest one "
            f"more in the cells, as in (1|{':'.join(crossed)}:S). Name its factors with "
            f"{Remedy('Family(factors=…)', '--factors')}, or use {BALANCED_FAMILY} or {A_DESIGN}."
        )
    return family.with_classes(further[0] if further else None)


class ClosedDerivation(FormMoments):
    """Its numbers hold names for the sums. `scalars.expression` writes them out."""

    space: ClosedSpace
    forms: dict[str, ClosedForm | ClosedCombination]

    def __init__(self, family: Family, model: Model, method: Method) -> None:
        self.indexing = Indexing(family.changed(fixed=()))
        super().__init__(ClosedSpace(self.indexing, model), method)
        self.design = family.changed(assumptions=tuple(dict.fromkeys(self._assumptions())))
        self.notes = (*self.design.notes, *_family_notes(family), *self.notes)
        self.traces = cache(self._traces)

    def _assumptions(self) -> Iterator[Assumption]:
        """A reduced matrix has the rank that was taken for it exactly where the table is connected."""
        family = self.indexing.family
        for text, counts in self.needs.items():
            if (gap := 1 - Mul(*(Occupied(self.scalars.expression(count)) for count in counts))) != 0:
                yield Assumption(text, gap)
        for fit in self.space.fits.values():
            if fit.crossed and family.kind == "unbalanced":
                (absorbed, kept), (_, inverse) = fit.crossed, fit.reduced
                one, other, shared = (
                    ":".join(family.factors[x] for x in sorted(axes)) for axes in (absorbed, kept, absorbed & kept)
                )
                text = f"the table of {one} × {other} is connected{f' within each level of {shared}' * bool(shared)}"
                rank = Tensor.entry(self.indexing.ring, ChainTrace(text, [(inverse, inverse.matrix)]))
                yield Assumption(text, self.indexing.write(inverse.rank - rank))

    @cached_property
    def equations(self) -> EstimatingEquations:
        """A table that is triangular is solved at any size. Henderson's Method I has a full one."""
        order = sorted(self.components, key=lambda u: sum(value != 0 for value in self.coefficients[u].values()))
        is_full = any(self.coefficients[u][v] != 0 for u, v in combinations(filter(self.has_df, order), 2))
        if is_full and len(order) > MAX_SOLVED_COMPONENTS:
            raise InputError(
                f"Estimators and tests would solve for {len(order)} components at once, and the limit in closed form "
                f"is {MAX_SOLVED_COMPONENTS}. {_fewer_terms()}"
            )
        return EstimatingEquations(self)

    @property
    def effects(self) -> Mapping[str, Mapping[tuple[object, ...], Expr]]:
        return general_effects(self.space)

    @property
    def weighs_cells(self) -> bool:
        return any(isinstance(form.within, Tensor) for form in self._elements(self.sources))

    def _elements(self, sources: Iterable[str]) -> list[ClosedForm]:
        return list(dict.fromkeys(form for source in sources for _, form in self.forms[source].terms))

    def form(self, source: str) -> Expr:
        return self._mean_square(source, Tensor.entry(self.indexing.ring, self.indexing.mean), self.within)

    def within(self, form: ClosedForm) -> Expr:
        """The part of a sum of squares that comes from within the cells."""
        indexing = self.indexing
        if not isinstance(form.within, Tensor):
            return form.within * WITHIN_CELLS
        own = Tensor.entry(indexing.ring, indexing.own_squares)
        return indexing.write(own.times(form.within, indexing.indices(indexing.cells)))

    def q(self, source: str) -> Expr:
        return self._mean_square(source, self.space.fixed_means(self.fixed[source]), lambda form: S.Zero)

    def _mean_square(self, source: str, means: Tensor, within: Callable[[ClosedForm], Expr]) -> Expr:
        if not self.has_df(source):
            return nan
        terms = self._weighted({source: S.One}).items()
        written, tidy = self.scalars.expression, self.scalars.tidy
        return Add(*((self.indexing.write(form.value(means)) + within(form)) * written(tidy(w)) for form, w in terms))

    def _weighted(self, weights: Weights) -> dict[ClosedForm, Expr]:
        """A combination of mean squares, as weights on sums of squares."""
        found: dict[ClosedForm, list[Expr]] = defaultdict(list)
        for source, weight in weights.items():
            for own, form in self.forms[source].terms:
                found[form].append(weight * own / self.df[source])
        totals = {form: each[0] if len(each) == 1 else self.scalars.total(each) for form, each in found.items()}
        return {form: total for form, total in totals.items() if total != 0}

    def _traces(self, one: ClosedForm, other: ClosedForm) -> dict[tuple[str, str], Tensor]:
        """The covariance of two sums of squares, 2·tr(GVG₂V), by pairs of components."""
        order = self._elements(self.sources)
        if order.index(one) > order.index(other):
            return self.traces(other, one)
        self._require_few_terms()
        kernels, traces = self.space.kernels, {}
        for u, v in combinations_with_replacement(self.components, 2):
            parts = (
                one.covaried(kernel, other, other_kernel) * (weight * other_weight)
                for (weight, kernel), (other_weight, other_kernel) in product(kernels[u], kernels[v])
            )
            traces[u, v] = Tensor.total(self.indexing.ring, parts) * (2 if u == v else 4)
        return {pair: trace for pair, trace in traces.items() if trace}

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        return self._covariance({one: S.One}, {other: S.One})

    def covariance(self, one: str, other: str) -> Polynomial | None:
        self._require_few_terms()
        left, right = self.equations.estimators[one], self.equations.estimators[other]
        return None if left is None or right is None else self._covariance(left, right)

    def _covariance(self, left: Weights, right: Weights) -> Polynomial:
        """Of two combinations of mean squares. Traces whose weights differ only in the sizes are added up first."""
        algebra = self.space.algebra
        alike: dict[tuple[str, str], dict[Expr, list[Tensor]]] = defaultdict(lambda: defaultdict(list))
        for (one, weight), (other, other_weight) in product(*(self._weighted(side).items() for side in (left, right))):
            for part, scale in by_part(terms_of(weight * other_weight, algebra.weights)).items():
                for pair, trace in self.traces(one, other).items():
                    alike[pair][part].append(trace * scale)

        def term(part: Expr, traces: list[Tensor]) -> Expr:
            weight, shape = Tensor.total(self.indexing.ring, traces).primitive()
            return Mul(factored(weight), part, algebra.of(shape)) if shape else S.Zero

        totals = {pair: Add(*starmap(term, parts.items())) for pair, parts in alike.items()}
        return {pair: algebra.tidy(total) for pair, total in totals.items() if total != 0}

    def _require_few_terms(self) -> None:
        family = self.indexing.family
        groups = [len(levels.groups) or 1 for levels in self.indexing.axes(family.crossed)]
        if not family.is_equal and self.skips_cells and math.prod(groups) > MAX_VARIANCE_BLOCKS:
            raise InputError(
                f"The empty cells cut the table into {' × '.join(map(str, groups))} blocks. With unequal counts, "
                f"variances are limited to {MAX_VARIANCE_BLOCKS} blocks, since they have a term for every two of them. "
                f"Use {EQUAL_COUNTS}, or {A_DESIGN} for a table of one size."
            )
        is_open = family.kind == "unbalanced" and len(family.crossed) > 1
        if self.products > (most := MAX_OPEN_PRODUCTS if is_open else MAX_VARIANCE_PRODUCTS):
            raise InputError(
                f"The variances of this model's {len(self.components)} components would take {self.products:,} "
                f"products of sums, and the limit is {most:,}. {_fewer_terms()}"
            )

    @cached_property
    def skips_cells(self) -> bool:
        return any(units is not self.space.by_count for _, units in self.space.fits)

    @cached_property
    def products(self) -> int:
        kernels = [kernel for parts in self.space.kernels.values() for _, kernel in parts]
        terms = [[self._size(form, kernel) for form in self._elements(self.components)] for kernel in kernels]
        seen = (sum(map(min, one, other)) for one, other in combinations_with_replacement(terms, 2))
        return sum(size**2 for size in seen) // 2

    @staticmethod
    def _size(form: ClosedForm, kernel: Covariance) -> int:
        matrix = form.matrix(kernel)
        return len(matrix.entry.terms) + len(matrix.chains) if matrix else 0


def general_effects(space: ClosedSpace) -> Lookup[Mapping[tuple[object, ...], Expr]]:
    """For each fixed term, its effect at the general indices i, j, …."""
    cells = {name: tuple(space.family.indices[i.axis] for i in array.indices) for name, array in space.effects.items()}
    return by_term({name: {cell: space.effects[name].entry(cell)} for name, cell in cells.items()}, "fixed term")


class _AtSizes(Substituted):
    """With numbers put for some of the sizes."""

    def __init__(self, general: ClosedDerivation) -> None:
        family, weights = general.design, general.indexing.ring.field
        super().__init__(general, family, general.scalars, lambda value: gathered(at_sizes(value, family), weights))
        self.notes = tuple(dict.fromkeys((*general.notes, *gaps(self))))

    def covariance(self, one: str, other: str) -> Polynomial | None:
        """From the general one, whose sums are already gathered."""
        if None in (self.equations.estimators[one], self.equations.estimators[other]):
            return None
        terms = self.general.covariance(one, other)
        return terms and {pair: self.at(value) for pair, value in terms.items()}


def at_sizes(expression: Expr, family: Family) -> Expr:
    """With numbers for the family's fixed sizes. A Sum that is left with one term, or none, is written out."""
    numbers = {size: S(value) for size, value in family.fixed}

    @cache
    def visit(node: Expr) -> Expr:
        if isinstance(node, Sum):
            *inner, (index, *ends) = node.limits
            summand = Sum(node.function, *inner) if inner else node.function
            first, last = (end.xreplace(numbers) for end in ends)
            return visit(summand.subs(index, first)) if first == last else summation(visit(summand), index, first, last)
        if node.is_Add or node.is_Mul or node.is_Pow or node.is_Function:
            return node.func(*map(visit, node.args))
        return node.xreplace(numbers)

    return visit(S(expression)) if numbers else expression


def _family_notes(family: Family) -> Iterator[str]:
    yield f"The family is {family.description}."
    is_spelt = [factor.lower() for factor in family.factors] == list(map(str, family.letters))
    if not is_spelt and family.kind != "square" and (family.kind != "crossed" or len(family.crossed) != 2):
        levels = map(family.levels, range(len(family.factors)))
        yield f"The numbers of levels are {listing(map('{} for {}'.format, levels, family.factors), 8)}."


def _refusal(family: Family, model: Model, method: Method, reason: NoClosedForm) -> InputError:
    working = []
    for other in METHODS.values():
        with suppress(InputError):
            other.recipe(ClosedSpace(Indexing(family), model), other)
            working.append(option("method", other.name))
            if len(model.terms) > _FEW_TERMS:
                break
    default = ", the default method," if method.name == DEFAULT else ""
    others = f" There is one with {listing(working, 16, 'or')}." if working else ""
    return InputError(
        f'{method}{default} has no closed form for "{model.formula}" on {family.description}: {reason}.{others} '
        f"For numbers, give {call('ems')} or {call('numeric_ems')} a table of counts. "
        f"Every method also works on {BALANCED_FAMILY}, and on {SYMBOLIC_DESIGN}."
    )
