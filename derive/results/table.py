"""The table of expected mean squares, and everything that follows from it."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from derive.base.errors import InputError, listing
from derive.base.lookup import Deferred, Lookup, by_term
from derive.base.remedies import Remedy, option
from derive.display.layout import Abbreviated, Block, Equations, Phrase, Prose, Report, Subscript, Table
from derive.engine.derivation import Derivation, Polynomial
from derive.engine.equations import Weights
from derive.model.design import Design, is_family
from derive.model.symbols import Effects, Symbols, term_symbols, term_tags
from derive.model.terms import RESIDUAL
from derive.results.formulas import Call, Formulas, remembered

if TYPE_CHECKING:
    from sympy import Expr

    from derive.claims.statistics import Statistics
    from derive.evaluate.values import Values
    from derive.results.explain.page import Explanation
    from derive.results.explain.table import Working

DF_NOTE = "Whatever uses a mean square from within cells, such as the Residual's, needs its df to be positive."
_NORMALITY = "Variances are under normality."
_WIDEST_ENTRY = 44
# Each part names what it adds to the table's Σ's and u's by a letter of its own, so that a name has one meaning in all.
_LETTERS = {
    "form": "f", "q": "g", "denominator": "d", "estimators": "e", "bias": "z", "covariance": "h", "variance": "v",
    "mse": "m", "den_df": "nu", "uncorrected": "tau", "ms_covariance": "gamma",
}  # fmt: skip


class EmsTable(Formulas):
    """`table[source, component]` is the coefficient of that component in the source's expected mean square.

    The other parts are worked out when they are first asked for.
    """

    def __init__(self, derivation: Derivation) -> None:
        shown = derivation.approximate or derivation.coefficients
        written = self._written = derivation.scalars.expression
        entries = {(s, u): written(shown[s][u]) for s in derivation.sources for u in derivation.components}
        title = f"Expected mean squares ({derivation.method})"
        self.df = by_term({s: _whole(written(df)) for s, df in derivation.df.items()})
        needed_df = [self.df[source] for source in _may_lack_df(derivation) if not isinstance(self.df[source], int)]
        notes = tuple(dict.fromkeys((*derivation.design.notes, *derivation.notes, *[DF_NOTE] * bool(needed_df))))
        super().__init__(entries, derivation.design, title, notes=notes, label=self._place, needed_df=needed_df)
        self._derivation = derivation
        self.method = derivation.method
        self.formula = str(derivation.formula)
        self.sources = derivation.sources
        self.components = derivation.components
        self.fixed = by_term(derivation.fixed)

    def __getitem__(self, key: object) -> Any:
        """A source alone gives its whole expected mean square, in the symbols `sigma2` and `effects`."""
        if not isinstance(key, str):
            return super().__getitem__(key)
        source = self.df.resolve(key)
        fixed = [self.q[source]] if self.fixed[source] else []
        return _sum([*(self[source, component] * symbol for component, symbol in self.sigma2.items()), *fixed])

    def explain(self, name: object) -> "Explanation":
        """The derivation of a source's expected mean square, or of one coefficient: "K1", or (source, component)."""
        if isinstance(name, str) and name not in self.df and name in self.k_places:
            return self.k.explain(name)
        if isinstance(name, str):
            return self._working.of_expectation(self.df.resolve(name))
        source, component = self.resolve(name)
        return self._working.of_expectation(source, ("coefficient", component))

    @cached_property
    def _working(self) -> "Working":
        from derive.results.explain.table import Working

        return Working(self._derivation, self, Symbols(self.sigma2, self.ms))

    @property
    def derivation(self) -> Derivation:
        return self._derivation

    @remembered
    def define(self, /, where: Mapping[str, object] | None = None, **formulas: object) -> Formulas:
        """Formulas of your own, written as claims are: `define(icc="σ̂²_A/(σ̂²_A + σ̂²_e)")`. They may use each other."""
        from derive.claims.defining import defined

        entries = defined(self, formulas, where or {}, self._statistics())
        notes = [*self.notes, *self._key_to_symbols]
        symbols = Symbols(self.sigma2, self.ms, self.effects)
        title = f"Your formulas ({self.method})"
        return Formulas(
            entries,
            self.design,
            title,
            notes=notes,
            needed_df=self.needed_df,
            whole=self,
            letter="phi",
            symbols=symbols,
        )

    def _statistics(self) -> "Statistics":
        from derive.claims.statistics import Statistics

        general = self._derivation.origin
        restricted = hasattr(general, "model") and general.model.restricted
        return Statistics(self.design, general.formula, restricted, lambda: self)

    def _at(self, values: "Values") -> "EmsTable":
        from derive.evaluate import derivation_at

        if not isinstance(values.design, Design):
            return self._again(values.design)
        # A design of numbers leaves nothing to put in, and its table may be in floats.
        is_settled = isinstance(self.design, Design) and not self.design.is_symbolic
        return self if is_settled else EmsTable(derivation_at(self._derivation, values))

    @cached_property
    def sigma2(self) -> Lookup["Expr"]:
        """The symbol for each variance component."""
        return term_symbols("sigma2", self.components, self._tags, "component")

    @cached_property
    def ms(self) -> Lookup["Expr"]:
        """The symbol for each mean square."""
        return term_symbols("MS", self.sources, self._tags, "source")

    @property
    def effects(self) -> Effects:
        """The symbols for each fixed term's effects, by level."""
        return self._derivation.effects

    def _part(
        self,
        name: str,
        title: str,
        keys: Iterable[Any],
        entry: Callable[[Any], Any],
        label: tuple[str, str],
        notes: Iterable[str] = (),
        effects: Effects | None = None,
        explained: Callable[[Any], "Explanation"] | None = None,
    ) -> Formulas:
        """`label` is a function and the symbol that it is of, such as Var and σ̂². Either may be empty."""
        return self._as_part(
            name,
            Deferred(keys, entry),
            title,
            (*notes, *self._key_to_symbols),
            needed_df=self.needed_df,
            explained=explained,
            letter=_LETTERS.get(name) or name.replace("_", ""),
            symbols=Symbols(self.sigma2, self.ms, effects or {}),
            label=lambda key: self._left_side(*label, key if isinstance(key, tuple) else (key,)),
        )

    def _as_part(
        self, name: str, entries: Mapping[Any, Any], title: str, notes: Iterable[str], **details: Any
    ) -> Formulas:
        """`name` is the table's attribute for the part."""
        kept = [note for note in (*self.notes, *notes) if details.get("needed_df") or note != DF_NOTE]
        part = Formulas(entries, self.design, f"{title} ({self.method})", notes=kept, whole=self, **details)
        return part.remember(Call(getattr, self, (name,)))

    def _left_side(self, function: str, stem: str, terms: tuple[str, ...]) -> Phrase:
        names = [part for term in terms for part in (", ", self._subscript(stem, term) if stem else term)][1:]
        return Phrase(f"{function}(", *names, ")") if function else Phrase(*names)

    def _place(self, key: tuple[str, str] | str) -> Phrase:
        if isinstance(key, str):
            return self._left_side("E", "MS", (self.df.resolve(key),))
        source, component = key
        return Phrase(self._subscript("σ²", component), " in E(", self._subscript("MS", source), ")")

    def _subscript(self, stem: str, term: str) -> Subscript:
        """Letters run together, as in the symbols' names; any other name is kept as it was written."""
        is_lettered = term == RESIDUAL or all(
            len(name) == 1 and name.isascii() and name.isalpha() for name in term.split(":")
        )
        return Subscript(stem, self._tags[term] if is_lettered else term)

    @property
    def _key_to_symbols(self) -> tuple[str, ...]:
        """A symbol's name is plain ASCII, so it may not spell its term."""
        unspelt = [
            f"{self._tags[term]} is {term}"
            for term in self.sources[:-1]
            if self._tags[term].replace("_", "") != "".join(filter(str.isalnum, term))
        ]
        return (f"In the symbols' subscripts, {listing(unspelt, len(unspelt))}.",) if unspelt else ()

    @cached_property
    def _tags(self) -> dict[str, str]:
        return term_tags(self.sources)

    @cached_property
    def k(self) -> Formulas:
        """K1 to K5: the coefficients of σ²_e and σ²_AB in a two-way table of unweighted means."""
        if not self.k_places:
            raise InputError(
                "K1 to K5 belong to a table of unweighted means with two crossed factors and their interaction. Use "
                f"{option('method', 'unweighted')} on such a model, or read any coefficient as "
                f"{Remedy('table[source, component]', 'SOURCE,COMPONENT')}."
            )
        entries = {name: self[place] for name, place in self.k_places.items()}
        # The K's come from the table of cell means alone, so they need no df within cells.
        return self._as_part(
            "k", entries, "K coefficients", (), abbreviated=self._abbreviated_ks, explained=self._explained_k
        )

    def _explained_k(self, name: str) -> "Explanation":
        if self._derivation.approximate:
            raise InputError(f"These K's are working values. For the true ones, use {option('method', 'unweighted')}.")
        source, component = self.k_places[name]
        return self._working.of_expectation(source, (name, component))

    def _abbreviated_ks(self) -> Abbreviated:
        from derive.display.abbreviate import with_definitions

        shown = {name: self.abbreviated.shown[place] for name, place in self.k_places.items()}
        return with_definitions(shown, self.abbreviated.definitions)

    @property
    def shared_definitions(self) -> Mapping["Expr", "Expr"]:
        from sympy import Symbol

        ks = {Symbol(name): self.abbreviated.shown[self.k_places[name]] for name in self.named_entries}
        return {**self.abbreviated.definitions, **ks}

    @property
    def named_entries(self) -> Mapping[str, "Expr"]:
        """Beside an approximate method's table, the K's could mean its working values or the true ones."""
        return self.k if self.k_places and not self._derivation.approximate else {}

    @cached_property
    def k_places(self) -> dict[str, tuple[str, str]]:
        if self._derivation.two_way is None:
            return {}
        rows, columns, both = self._derivation.two_way
        places = [(rows, RESIDUAL), (rows, both), (columns, RESIDUAL), (columns, both), (both, RESIDUAL)]
        return {f"K{number}": self.resolve(place) for number, place in enumerate(places, 1) if place in self}

    @cached_property
    def form(self) -> Formulas:
        """Each mean square itself, in the cell means."""
        by_cell = "SS, with a cell's subscripts, is that cell's own sum of squares, given as `cell_ss`."
        note = by_cell if self._derivation.weighs_cells else "SSW is the sum of squares within cells."
        return self._part("form", "Mean squares", self.sources, self._derivation.form, ("", "MS"), [note])

    @cached_property
    def q(self) -> Formulas:
        """The fixed part of each expected mean square, in the symbols `effects`."""
        return self._part("q", "Fixed parts", self.sources, self._derivation.q, ("Q", ""), effects=self.effects)

    @cached_property
    def denominator(self) -> Formulas:
        """What to test each source against, in the symbols `ms`."""
        weights = self._derivation.equations.denominators
        return self._part(
            "denominator", "Denominators of the tests", weights, lambda s: self._combination(weights[s]), ("den", "")
        )

    @cached_property
    def den_df(self) -> Formulas:
        """Satterthwaite's df for each `denominator`, in the symbols `ms`."""
        return self._part(
            "den_df", "Satterthwaite's df of the denominators", self.sources[:-1], self._satterthwaite, ("df", "")
        )

    @cached_property
    def uncorrected(self) -> Formulas:
        """`uncorrected[term, component]` is the component's coefficient in E(T), where T = Σ total²/count over classes.

        The row "mean" is that of (Σy)²/N, and "Residual" that of Σy².
        """
        mean = "(mean)" if "mean" in self.sources else "mean"
        terms = {term.name: term.factor_set for term in self._derivation.formula.terms}
        classes = {mean: frozenset[str](), **terms, RESIDUAL: None}
        rows = Deferred(classes, lambda name: self._derivation.uncorrected(classes[name]))
        places = [(name, component) for name in classes for component in self.components]

        def label(key: tuple[str, str]) -> Phrase:
            total = self._subscript("T", key[0]) if key[0] in terms else Subscript("T", "μ" if key[0] == mean else "0")
            return Phrase(self._subscript("σ²", key[1]), " in E(", total, ")")

        note = "Each expectation also has the same sum for the fixed means, which is Nμ² in a random model."
        entries = Deferred(places, lambda key: self._written(rows[key[0]][key[1]]))
        return self._as_part(
            "uncorrected", entries, "Uncorrected sums", [note], label=label, letter=_LETTERS["uncorrected"]
        )

    @cached_property
    def ms_covariance(self) -> Formulas:
        """The covariance of each pair of mean squares, in the symbols `sigma2`."""
        pairs = [(one, other) for one in self.sources for other in self.sources]
        central = "Where both mean squares have a fixed part, this is their covariance when that part is zero."
        notes = [_NORMALITY, *[central] * any(self.fixed.values())]
        return self._part(
            "ms_covariance", "Covariances of the mean squares", pairs, self._ms_covariance, ("Cov", "MS"), notes
        )

    @cached_property
    def estimators(self) -> Formulas:
        """The estimator of each component, in the symbols `ms`."""
        weights = self._derivation.equations.estimators
        lacking = [component for component, estimator in weights.items() if estimator is None]
        notes = [f"These mean squares cannot estimate {listing(lacking)}."] if lacking else []
        return self._part(
            "estimators",
            "Estimators",
            weights,
            lambda u: self._combination(weights[u]),
            ("", "σ̂²"),
            notes,
            explained=lambda u: self._working.of_estimator(u),
        )

    @cached_property
    def bias(self) -> Formulas:
        """The bias of each estimator, in the symbols `sigma2`."""
        return self._part("bias", "Bias of the estimators", self.components, self._bias, ("Bias", "σ̂²"))

    @cached_property
    def covariance(self) -> Formulas:
        """The covariance of each pair of estimators, in the symbols `sigma2`."""
        pairs = [(one, other) for one in self.components for other in self.components]
        title = "Covariances of the estimators"
        return self._part(
            "covariance",
            title,
            pairs,
            self._covariance,
            ("Cov", "σ̂²"),
            [_NORMALITY],
            explained=self._explained_covariance,
        )

    @cached_property
    def variance(self) -> Formulas:
        """The variance of each estimator, in the symbols `sigma2`."""
        return self._part(
            "variance",
            "Variances of the estimators",
            self.components,
            lambda u: self.covariance[u, u],
            ("Var", "σ̂²"),
            [_NORMALITY],
            explained=lambda u: self._explained_covariance((u, u)),
        )

    @cached_property
    def mse(self) -> Formulas:
        """The mean square error of each estimator, in the symbols `sigma2`."""
        return self._part(
            "mse",
            "Mean square errors of the estimators",
            self.components,
            lambda u: self.variance[u] + self.bias[u] ** 2,
            ("MSE", "σ̂²"),
            [_NORMALITY],
        )

    def _explained_covariance(self, pair: tuple[str, str]) -> "Explanation":
        return self._working.of_covariance(*pair, self.ms_covariance, self.covariance)

    def _combination(self, weights: Weights | None) -> "Expr":
        return _sum(None if weights is None else (self._written(w) * self.ms[source] for source, w in weights.items()))

    def _bias(self, component: str) -> "Expr":
        bias = self._derivation.bias(component)
        return _sum(None if bias is None else (self._written(c) * self.sigma2[u] for u, c in bias.items()))

    def _covariance(self, pair: tuple[str, str]) -> "Expr":
        if self.components.index(pair[0]) > self.components.index(pair[1]):
            return self.covariance[pair[::-1]]
        return self._quadratic(self._derivation.covariance(*pair))

    def _ms_covariance(self, pair: tuple[str, str]) -> "Expr":
        has_df = all(map(self._derivation.has_df, pair))
        return self._quadratic(self._derivation.ms_covariance(*pair) if has_df else None)

    def _quadratic(self, terms: Polynomial | None) -> "Expr":
        products = (self._written(c) * self.sigma2[u] * self.sigma2[v] for (u, v), c in (terms or {}).items())
        return _sum(None if terms is None else products)

    def _satterthwaite(self, source: str) -> "Expr":
        weights = self._derivation.equations.denominators[source]
        if not weights:
            return _sum(None)
        parts = {name: self._written(weight) * self.ms[name] for name, weight in weights.items()}
        # For a single mean square this cancels to its own df.
        return self.denominator[source] ** 2 / _sum(part**2 / self.df[name] for name, part in parts.items())

    def to_dict(self) -> dict[Any, Any]:
        return {
            "method": self.method,
            "formula": self.formula,
            "df": dict(self.df),
            "ems": {source: {u: self[source, u] for u in self.components} for source in self.sources},
            "fixed": {source: list(terms) for source, terms in self.fixed.items()},
            "notes": list(self.notes),
        }

    def tabulated(self, entries: Mapping[Any, Any]) -> Table:
        has_fixed = any(self.fixed.values())
        components = self.components[::-1]
        header = ("source", "df", *(self._subscript("σ²", u) for u in components), *["fixed part"] * has_fixed)
        rows = []
        for source in self.sources:
            coefficients = (entries[source, u] for u in components)
            fixed = f"Q({', '.join(self.fixed[source])})" if self.fixed[source] else None
            shown = (None if value == 0 else value for value in coefficients)
            rows.append((source, entries.get(source, self.df[source]), *shown, *[fixed] * has_fixed))
        return Table(header, tuple(rows))

    def _frame(self) -> Table:
        rows = tuple((source, *(self[source, u] for u in self.components)) for source in self.sources)
        return Table(("source", *self.components), rows)

    def _report(self) -> Report:
        is_numeric = all(getattr(value, "is_Number", True) for value in (*self.values(), *self.df.values()))
        shown = dict(self if is_numeric else self.abbreviated.shown)
        ks = tuple((name, shown[place]) for name, place in self.k_places.items())
        blocks: list[Block] = []
        if ks and is_numeric:
            blocks.append(Prose((Phrase(*[part for name, k in ks for part in (", ", f"{name} = ", k)][1:]),)))
        elif ks:
            shown |= {place: name for name, place in self.k_places.items()}
            blocks.append(Equations(ks))
        where = () if is_numeric else self.abbreviated.where
        return Report(self.title, (self.tabulated(shown), *blocks, *where), self.notes)

    @cached_property
    def abbreviated(self) -> Abbreviated:
        """The entries, and each source's df under its name. The K's get lines of their own, so they may be long."""
        return self.abbreviate({**self, **self.df}, math.inf if self.k_places else _WIDEST_ENTRY)


def _may_lack_df(derivation: Derivation) -> list[str]:
    """The sources of a family that have df only where its classes are replicated, or enough cells are occupied."""
    family = derivation.design
    if not is_family(family):
        return []
    return [RESIDUAL, *(t.name for t in derivation.formula.terms if family.may_lack_df(family.axes_of(t.factors)))]


def _whole(df: "Expr") -> "Expr | int":
    return int(df) if getattr(df, "is_Integer", False) else df


def _sum(terms: Iterable["Expr"] | None) -> "Expr":
    from sympy import Add, nan

    return nan if terms is None else Add(*terms)
