"""The statistics that a claim may name: T_A, SS_A, MS_A, R(A|μ,B), σ̂²_A and the missing values.

Each is read as a symbol. It is derived only when a claim is checked, and a moment of it is then taken from its table.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from itertools import combinations
from typing import Any, Protocol

from sympy import Add, Dummy, Expr, Integer, S, Symbol

from derive.base.errors import InputError
from derive.claims.arithmetic import Parsed
from derive.claims.moments import Cov, Distribution, E
from derive.claims.spelling import spelled, squashed
from derive.claims.squares import SourceSquare, covariance, data_traces, linear_parts, quadratic, solved_for
from derive.claims.tables import DATA, Tables
from derive.claims.walk import holds, replaced, rewritten
from derive.closed.derivation import WITHIN_CELLS
from derive.closed.statistic import MEAN
from derive.engine.derivation import Derivation
from derive.engine.recipe import Method, Recipe, Space
from derive.evaluate.derivations import derivation_of
from derive.model.design import Design
from derive.model.family import Family
from derive.model.symbols import term_symbols, term_tags
from derive.model.terms import RESIDUAL, Formula, Term
from derive.symbolic.nodes import MatrixTrace, Occupied
from derive.symbolic.walk import nodes

_NAME = re.compile(r"(sigma(?:hat)?[24]?|MS|SS|T|df)(_?)(.*)")
_GREEK = ("alpha", "beta", "gamma", "delta")
_OF_RESIDUAL = ("e", "E", "error", "Error", "Res", "res", "epsilon", "Residual")
_OF_MEAN = ("mu", "mean")
# The functions that tables print their parts' left sides with.
_PARTS = {"Q": "q", "den": "denominator", "df": "den_df", "Bias": "bias", "MSE": "mse"}
_PARTS_OF_FILL = {"bias": "bias", "Var": "difference_variance"}
_MOST_FACTORS = 4


class Derived(Protocol):
    """A table of expected mean squares. Its parts are its other attributes."""

    @property
    def derivation(self) -> Derivation: ...

    @property
    def k(self) -> Mapping[str, Expr]: ...


class Statistics:
    """`table` gives the method's table, and `fill` the missing values for some cells, or for all with None."""

    def __init__(
        self,
        design: Design | Family,
        formula: Formula,
        restricted: bool,
        table: Callable[[], Derived],
        fill: Callable[[Any], Any] | None = None,
    ) -> None:
        self.design, self.formula, self._restricted = design, formula, restricted
        self.table, self.fill, self._tables = cache(table), fill and cache(fill), Tables(design)
        # On a page about missing values, T_A is a total.
        self.has_uncorrected_sums = True
        self._terms = {term.name: term for term in formula.terms}
        self.tags = term_tags(self._terms)
        random = [*(term.name for term in formula.terms if term.random), RESIDUAL]
        self.sigma2 = term_symbols("sigma2", random, self.tags, "component")
        self.ms = term_symbols("MS", [*self._terms, RESIDUAL], self.tags, "source")
        # What each symbol stands for, once it is asked for: a Square, or an expression in other symbols.
        self._squares: dict[Expr, Callable[[], SourceSquare]] = {}
        self._meanings: dict[Expr, Callable[[], Expr]] = {}
        self._symbols: dict[str, Dummy] = {}
        self.estimated: dict[Expr, str] = {}
        # Each sum of squares of the method, and its source.
        self._sums: dict[Expr, str] = {}
        for source, symbol in self.ms.items():
            self._squares[symbol] = cache(partial(self._square, source, True))

    @cached_property
    def distribution(self) -> Distribution:
        return Distribution.of(self.design, self.formula, self._restricted)

    @property
    def effects(self) -> Mapping[str, Mapping[Any, Expr]]:
        distribution = self.distribution
        if isinstance(self.design, Design):
            return distribution.model.effects
        return {name: {(): base[axes]} for base, (name, axes) in distribution.effects.items()}

    @property
    def scope(self) -> str:
        """What the method's table, if it has been used, takes for granted."""
        if not self.table.cache_info().currsize:
            return ""
        derivation = self.table().derivation
        assumed = (f" It is assumed that {text}." for text, _ in getattr(derivation.design, "assumptions", ()))
        return f"The sums of squares are those of {derivation.method}.{''.join(assumed)}"

    def _square(self, source: str, is_mean: bool) -> SourceSquare:
        return SourceSquare(self.table().derivation, source, is_mean)

    @cached_property
    def _sources(self) -> dict[str, str]:
        """By the other ways to write a subscript: in Greek, or as B where B is nested in A. Its own tag comes first."""
        factors, found = self.design.factors, dict.fromkeys(_OF_RESIDUAL, RESIDUAL)
        if len(factors) == 2 and (both := [name for name, term in self._terms.items() if len(term.factors) == 2]):
            found["gamma"] = both[0]
        for name, term in self._terms.items():
            inner = [other.factor_set for other in self._terms.values() if other.factor_set < term.factor_set]
            own = term.factor_set.difference(*inner)
            for some in [term.factors, *[tuple(own)] * (len(own) == 1 and self._is_only_term_of(own, name))]:
                axes = sorted(map(factors.index, some))
                found["".join(_GREEK[axis] if axis < len(_GREEK) else "?" for axis in axes)] = name
                found |= {squashed(":".join(order)): name for order in (some, some[::-1])}
        return found | {tag.replace("_", ""): name for name, tag in self.tags.items()}

    def _is_only_term_of(self, own: frozenset[str], name: str) -> bool:
        return all(self._terms[name].factor_set <= t.factor_set for t in self._terms.values() if own <= t.factor_set)

    def source(self, written: str) -> str | None:
        """The source that is written as A:B, AB, A×B or B(A)."""
        if written in self._terms:
            return written
        factors = frozenset(re.findall(r"[^\s:×*(),{}]+", written))
        found = [name for name, term in self._terms.items() if term.factor_set == factors]
        is_word = len(factors) == 1 and not re.search("[(),]", written)
        return found[0] if found else self._sources.get(squashed(written)) if is_word else None

    def _named(self, name: str, meaning: Callable[[], Any], found: dict[Expr, Any] | None = None) -> Parsed:
        if name not in self._symbols:
            self._symbols[name] = Dummy(name)
            (self._meanings if found is None else found)[self._symbols[name]] = cache(meaning)
        return Parsed(self._symbols[name], Symbol(name))

    def meaning(self, written: str) -> Parsed | None:
        """What a name with no subscripts of its own stands for."""
        name = spelled(written)
        if name in ("mu", "SSW"):
            return Parsed(*[MEAN if name == "mu" else WITHIN_CELLS] * 2)
        if not (match := _NAME.fullmatch(name)):
            return None
        stem, mark, tag = match.groups()
        if stem == "T":
            return self._uncorrected(tag) if (mark or tag == "0") and self.has_uncorrected_sums else None
        is_sigma = stem.startswith("sigma")
        source = self.source(tag) or (self.source(tag.upper()) if is_sigma and mark else None)
        source = RESIDUAL if is_sigma and not tag else source
        if source is None or (stem == "df" and not mark):
            return None
        if stem == "MS":
            return Parsed(self.ms[source], self.ms[source])
        if not is_sigma:
            return self._sum_of_squares(source) if stem == "SS" else self._df(source)
        if source not in self.sigma2:
            return None
        variance = self._estimator(source) if "hat" in stem else Parsed(self.sigma2[source], self.sigma2[source])
        power = {"2": 1, "4": 2}.get(stem[-1], S.Half)
        return Parsed(variance.value**power, variance.shown**power)

    def _df(self, source: str) -> Parsed:
        return self._named(f"df_{self.tags[source]}", lambda: self._square(source, False).df)

    def _sum_of_squares(self, source: str) -> Parsed:
        parsed = self._named(f"SS_{self.tags[source]}", partial(self._square, source, False), self._squares)
        self._sums[parsed.value] = source
        return parsed

    def _estimator(self, component: str) -> Parsed:
        parsed = self._named(f"sigmahat_{self.tags[component]}", partial(self._entry, "estimators", component))
        self.estimated[parsed.value] = component
        return Parsed(parsed.value, parsed.shown**2)

    def _entry(self, part: str, key: object) -> Expr:
        whole = self.fill(None) if self.fill and part.startswith("fill.") else self.table()
        entry = S(getattr(whole, part.removeprefix("fill."))[key])
        if entry is S.NaN:
            raise InputError(f"This method has no value in `{part}` for {key} on this design. See the table's notes.")
        return entry

    def _uncorrected(self, tag: str) -> Parsed | None:
        factors = self.design.factors
        if tag in ("0", *_OF_MEAN) and not self.source(tag):
            axes = None if tag == "0" else ()
            return self._named("T_0" if tag == "0" else "T_μ", partial(self._tables.uncorrected, axes))
        found = {name: term.factors for name, term in self._terms.items() if name == self.source(tag)}
        if not found and len(factors) <= _MOST_FACTORS:
            subsets = (some for size in range(len(factors)) for some in combinations(factors, size + 1))
            found = {":".join(some): some for some in subsets if squashed(":".join(some)) == squashed(tag)}
        if len(found) != 1:
            return None
        ((name, some),) = found.items()
        shown = self.tags.get(name) or term_tags([name])[name]
        return self._named(f"T_{shown}", partial(self._tables.uncorrected, tuple(map(factors.index, some))))

    def every_square(self) -> list[Expr]:
        """The method's sums of squares, if they have been derived."""
        return [self._sum_of_squares(source).value for source in self.ms] * bool(self.table.cache_info().currsize)

    def every_uncorrected(self) -> list[Expr]:
        return [each.value for tag in ("mu", "0", *self.tags.values()) if (each := self._uncorrected(tag))]

    def is_function(self, name: str) -> bool:
        return name in _PARTS or name in _PARTS_OF_FILL or name in ("SS", "DF")

    def applied(self, name: str, inside: str, is_name: bool) -> Callable[[], Parsed] | None:
        """R(A|μ,B), SS(A), or a left side as a table prints it. `is_name` says that `inside` has a value of its own."""
        if name == "R":
            return self._reduction(inside, is_name)
        if name in ("Bias", "MSE"):
            estimator = self.meaning(inside)
            component = estimator and self.estimated.get(estimator.value)
            shown = f"{name}(σ̂²_{self.tags.get(component or '')})"
            return partial(self._named, shown, partial(self._entry, _PARTS[name], component)) if component else None
        source = self.source(inside)
        if source is None or not self.is_function(name) or (name in _PARTS_OF_FILL and (is_name or not self.fill)):
            return None
        if name in ("SS", "DF"):
            return partial(self._sum_of_squares if name == "SS" else self._df, source)
        part = _PARTS.get(name) or f"fill.{_PARTS_OF_FILL[name]}"
        return partial(self._named, f"{name}({source})", partial(self._entry, part, source))

    def coefficient(self, component: Expr, of: Expr) -> Parsed:
        """That of a component in the expectation of a statistic."""
        return self._named(f"coefficient {component} {of!s}", partial(self._coefficient, component, of))

    def _coefficient(self, symbol: Expr, of: Expr) -> Expr:
        (component,) = (name for name, each in self.sigma2.items() if each == symbol)
        if of in self._squares:
            return self._squares[of]().coefficient(component)
        terms = {name: self.meaning(f"T_{tag}") for name, tag in self.tags.items() if name != RESIDUAL}
        rows = {each.value: name for name, each in terms.items() if each}
        rows |= {self._symbols.get("T_0"): RESIDUAL, self._symbols.get("T_μ"): "(mean)" if "mean" in terms else "mean"}
        if of not in rows:
            raise InputError("A coefficient can be named only in the expectation of a term's MS, SS or T.")
        return self._entry("uncorrected", (rows[of], component))

    def _reduction(self, inside: str, is_name: bool) -> Callable[[], Parsed] | None:
        """R(A, B|μ) is R(A|μ) + R(B|μ, A). With nothing given, the mean's own reduction is part of it."""
        sides = [[word.strip() for word in re.split(r",(?![^(]*\))", side)] for side in inside.split("|")]
        added, *given = ([self.source(w) or "" for w in side if spelled(w) not in _OF_MEAN] for side in sides)
        has_mean = len(added) < len(sides[0])
        if not given and not has_mean and (is_name or "" in added):
            return None
        order = [*(given[0] if given else ()), *added]
        if len(given) > 1 or not set(order) <= set(self._terms) or len(set(order)) < len(order) or (given and has_mean):
            raise InputError("A reduction is written as R(A|μ,B), in the terms of the formula, with each term once.")

        def value() -> Expr:
            steps = (self._step(order[place], order[:place]) for place in range(len(order) - len(added), len(order)))
            return Add(*steps, *([] if given else [self._tables.uncorrected(())]))

        shown = "|".join(",".join(["μ" if spelled(w) in _OF_MEAN else w for w in side]) for side in sides)
        return partial(self._named, f"R({shown})", value)

    def _step(self, source: str, given: Sequence[str]) -> Expr:
        name = f"R({source}|{','.join(['μ', *sorted(given)])})"
        recipe = partial(_one_reduction, self._terms[source], [self._terms[each] for each in given])

        def square() -> SourceSquare:
            derivation = derivation_of(self.design, self.formula, Method(name, recipe), self._restricted)
            return SourceSquare(derivation, source, False)

        return self._named(f"{name} alone", square, self._squares).value

    def is_random(self, value: Expr) -> bool:
        """Whether it holds the data, in any form."""
        means = getattr(self.design, "mean", {})
        symbols = means.values() if isinstance(means, Mapping) else ()
        return bool(holds(self._opened(value), WITHIN_CELLS, *DATA, *self._squares, *symbols))

    def is_named_in(self, *values: Expr) -> bool:
        return any(part in self._meanings or part in self._sums for part in nodes(*values) if part.is_Symbol)

    def _opened(self, value: Expr) -> Expr:
        """With only squares left as symbols."""
        found = [part for part in nodes(value) if part.is_Symbol and part in self._meanings]
        return replaced(value, {symbol: self._meanings[symbol]() for symbol in found}) if found else value

    def resolved(
        self, values: Sequence[Expr], to_indexed: Callable[[Expr], Expr], always: bool
    ) -> tuple[list[Expr], list[Expr]]:
        """These in the data, with what must not be 0. Unless `always`, what holds only mean squares is left in them."""
        used: dict[SourceSquare, None] = {}
        moments = cache(partial(self._moment, used, to_indexed))
        values = [rewritten(v, lambda n: moments(n) if isinstance(n, E | Cov) else None) for v in values]
        values = [to_indexed(self._opened(value)) for value in values]
        held = self._held(values, used)
        if (
            always
            or any(holds(each, WITHIN_CELLS, *DATA) for each in values)
            or set(held) - {*self._sums, *self.ms.values()}
        ):
            meanings = {symbol: to_indexed(square.form) for symbol, square in held.items()}
        else:
            meanings = {s: square.df * self.ms[square.source] for s, square in held.items() if not square.is_mean}
        needs = [Occupied(square.df) for square in used if square.is_mean]
        needs += (need for square in used for need in assumed(square.derivation.design))
        return [replaced(value, meanings) if meanings else value for value in values], needs

    def _held(self, values: Iterable[Expr], used: dict[SourceSquare, None]) -> dict[Expr, SourceSquare]:
        held = {part: self._squares[part]() for part in nodes(*values) if part.is_Symbol and part in self._squares}
        used |= dict.fromkeys(held.values())
        return held

    def _by_squares(self, value: Expr) -> Expr:
        """A trace of the data is put in terms of a sum of squares that has it, whose moments the table knows."""
        found: dict[Expr, Expr] = {}
        for trace in data_traces(value) if isinstance(self.design, Family) else ():
            with suppress(InputError):
                sums = (self._sum_of_squares(source).value for source in self.ms)
                solutions = (solved_for(trace, symbol, self._squares[symbol]()) for symbol in sums)
                found[trace] = next(filter(None, solutions), trace)
        return (
            rewritten(value, lambda node: found.get(node) if isinstance(node, MatrixTrace) else None)
            if found
            else value
        )

    def _moment(self, used: dict[SourceSquare, None], to_indexed: Callable[[Expr], Expr], node: Expr) -> Expr:
        arguments = [self._by_squares(to_indexed(self._opened(argument))) for argument in node.args]
        held = self._held(arguments, used)
        is_of_estimators = isinstance(node, Cov) and all(argument in self.estimated for argument in node.args)
        if is_of_estimators and not any(square.has_fixed_part for square in held.values()):
            derivation = self.table().derivation
            terms = derivation.covariance(*(self.estimated[argument] for argument in node.args))
            return quadratic(derivation, terms or {}, self.sigma2)
        parts = [linear_parts(argument, held) if held else None for argument in arguments]
        weights = [{held[key]: w for key, w in part.items() if key != 1} for part in parts if part is not None]
        rests = [part.get(S.One, S.Zero) for part in parts if part is not None]
        if isinstance(node, E) and weights:
            rest = E(rests[0]) if holds(rests[0], WITHIN_CELLS, *DATA) else rests[0]
            return Add(rest, *(weight * square.expectation(self.sigma2) for square, weight in weights[0].items()))
        is_of_squares = len(weights) == 2 and not any(holds(rest, WITHIN_CELLS, *DATA) for rest in rests)
        if is_of_squares and (value := covariance(weights[0], weights[1], self.sigma2)) is not None:
            return value
        forms = {symbol: to_indexed(square.form) for symbol, square in held.items()}
        return node.func(*(replaced(argument, forms) for argument in arguments))


def assumed(design: Design | Family) -> list[Expr]:
    """What is 0 on the tables that a family's formulas do not hold for, such as those that are not connected."""
    return [Integer(1) - Occupied(gap) for _, gap in getattr(design, "assumptions", ())]


def _one_reduction(term: Term, given: Sequence[Term], space: Space, method: Method) -> Recipe:
    """A table must have every source, so the others get the forms that cost least."""
    forms = {other.name: space.reduction(other, given if other == term else ()) for other in space.model.terms}
    return Recipe(forms | {RESIDUAL: space.residual(())}, has_tests=False)
