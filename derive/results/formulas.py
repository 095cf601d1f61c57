"""Formulas: exact expressions by name, which can be printed, evaluated, exported and checked against.

The tools are imported when they are used, because `anova` holds a table of numbers and must not load SymPy.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial, wraps
from inspect import signature
from typing import TYPE_CHECKING, Any, ParamSpec, Self, TypeVar

from derive.base.errors import InputError
from derive.base.lookup import Lookup
from derive.display.layout import Equations, Report, Table
from derive.display.result import Result
from derive.model.design import Design, is_family
from derive.model.entries import Entries

if TYPE_CHECKING:
    from sympy import Expr, Rel, Symbol

    from derive.claims import Verdict
    from derive.claims.statistics import Statistics
    from derive.evaluate.values import Values
    from derive.model.family import Family
    from derive.results.explain.page import Explanation

Parameters = ParamSpec("Parameters")
Made = TypeVar("Made", bound="Formulas")


@dataclass(frozen=True)
class Call:
    """`function(subject, *arguments, **keywords)`. The subject is a design, or other Formulas."""

    function: Callable[..., Any]
    subject: object
    arguments: tuple[object, ...] = ()
    keywords: Mapping[str, object] = field(default_factory=dict)

    def run(self) -> Any:
        return self.function(self.subject, *self.arguments, **self.keywords)


def remembered(function: Callable[Parameters, Made]) -> Callable[Parameters, Made]:
    """Let a result remember the call that made it. The call is made again to unpickle it, or to narrow its family."""
    first = next(iter(signature(function).parameters))

    @wraps(function)
    def remembering(*arguments: Any, **keywords: Any) -> Any:
        arguments = tuple(map(_reusable, arguments))
        keywords = {name: _reusable(value) for name, value in keywords.items()}
        result = function(*arguments, **keywords)
        subject = arguments[0] if arguments else keywords.pop(first)
        if result is not subject:
            subject = subject if isinstance(subject, Formulas) else result.design
            result.remember(Call(remembering, subject, _copied(arguments[1:]), _copied(keywords)))
        return result

    return remembering


def _reusable(argument: object) -> object:
    return list(argument) if isinstance(argument, Iterator) else argument


def _copied(argument: Any) -> Any:
    """The caller may change a list or an array afterwards. An expression cannot change, and is slow to copy."""
    if isinstance(argument, Mapping):
        return {key: _copied(value) for key, value in argument.items()}
    if isinstance(argument, list | tuple):
        return (list if isinstance(argument, list) else tuple)(map(_copied, argument))
    return deepcopy(argument) if hasattr(argument, "__setitem__") else argument


class Formulas(Result, Entries):
    """Expressions in a design's counts and cell means, and in the `symbols` for components and mean squares.

    `design` is a Design or a Family. An entry that the design cannot give is NaN, and a note says why.
    """

    def __init__(
        self,
        *record: Any,
        needed_df: Sequence["Expr"] = (),
        explained: Callable[[Any], "Explanation"] | None = None,
        **details: Any,
    ) -> None:
        """The arguments are those of `Entries`. On a family, the formulas hold where each `needed_df` is positive."""
        super().__init__(*record, **details)
        self.needed_df, self._explained = tuple(needed_df), explained

    @property
    def definitions(self) -> Mapping["Expr", "Expr"]:
        """The shared parts that printing names, by symbol."""
        return Lookup(self.abbreviated.definitions, str, "definition")

    @property
    def standing_names(self) -> Mapping["Symbol", "Expr"]:
        from derive.results.closed_forms import standing_names

        return standing_names(self)

    @remembered
    def at(self, counts: object = None, **values: object) -> "Formulas":
        """The exact values at these counts. `sigma2=`, `means=`, `ms=` and `effects=` give the other symbols."""
        from derive.evaluate.values import Values

        given = Values(self, {"counts": counts, **values})
        result = self._at(given)
        given.require_all_used()
        return result

    def _at(self, values: "Values") -> "Formulas":
        from derive.evaluate import entries_at

        entries, notes = entries_at(self, values)
        return Formulas(entries, values.design, self.title, notes=(*self.notes, *notes), **self._naming)

    def export(self, language: str) -> str:
        """Text that stands alone, in "latex", "python", "r" or "c"."""
        from derive.codegen import export

        return self.render("latex") if str(language).lower() == "latex" else export(self, language)

    def verify(self, name: object, *claims: object, where: Mapping[str, object] | None = None) -> "Verdict":
        """Check a claim about one entry. Several claims are the steps of a derivation."""
        from derive.claims import verify

        return verify(self, name, claims, where or {}, self._statistics())

    def _statistics(self) -> "Statistics | None":
        """The sums of squares and moments that a claim about these formulas may name."""
        return self.whole._statistics() if isinstance(self.whole, Formulas) else None

    def explain(self, name: object) -> "Explanation":
        """The derivation of one entry, line by line, with a reason for each."""
        if self._explained is None:
            raise InputError(
                "There is a derivation for the rows of a table of expected mean squares, for its `k`, `estimators`, "
                "`variance` and `covariance`, and for missing values. Ask one of those, before `at` or `limit`."
            )
        return self._explained(self.resolve(name))

    @property
    def conditions(self) -> tuple["Rel", ...]:
        """Where a family's formulas hold, as SymPy relations: the sizes, and then any df that they need."""
        from derive.results.closed_forms import conditions

        if isinstance(self.design, Design):
            raise AttributeError("Only the formulas of a Family have conditions. These are for one Design.")
        return conditions(self.design, self.needed_df)

    def equal_counts(self) -> Self:
        """A family's formulas with n observations in every occupied cell, or in each of its s classes."""
        return self._again(self._family.equal_counts())

    def fix(self, **sizes: int) -> Self:
        """A family's formulas at these sizes, as in `fix(a=3)` or `fix(M=1)`."""
        return self._again(self._family.fix(**sizes))

    def limit(self, *sizes: "str | Symbol") -> "Formulas":
        """What a family's formulas tend to as these numbers of levels grow, or all of them: `limit()`, `limit("a")`.

        Unequal counts are taken to stay bounded, and are left in the limit as means over the growing table.
        """
        from derive.results.closed_forms import growing_sizes, limits

        growing = growing_sizes(self._family, [str(size) for size in sizes])
        entries, title, note = limits(self, growing)
        # A subclass that only looks its entries up in another way does the same with their limits.
        kind = type(self) if type(self).__init__ is Formulas.__init__ else Formulas
        result = kind(entries, self.design, title, notes=(*self.notes, note), needed_df=self.needed_df, **self._naming)
        return result.remember(Call(Formulas.limit, self, tuple(growing)))

    def remember(self, call: Call) -> Self:
        """Record how these formulas were made. The first record stands."""
        self.__dict__.setdefault("_call", call)
        return self

    @property
    def _family(self) -> "Family":
        if isinstance(self.design, Design) or "_call" not in self.__dict__:
            raise InputError("These formulas were not derived for a Family, so they have no sizes to vary. Use `at`.")
        return self.design

    def _again(self, family: "Family") -> Self:
        """The same formulas, derived for a part of their family."""
        call: Call = self.__dict__["_call"]
        subject = call.subject._again(family) if isinstance(call.subject, Formulas) else family
        return replace(call, subject=subject).run()

    @property
    def _naming(self) -> dict[str, Any]:
        return {"symbols": self.symbols, "spelling": self.spelling, "label": self.label}

    def __reduce__(self) -> tuple[Any, ...]:
        if "_call" in self.__dict__:
            return Call.run, (self.__dict__["_call"],)
        naming: dict[str, Any] = self._naming | {"label": {key: self.label(key) for key in self}.get}
        return partial(Formulas, notes=self.notes, **naming), (dict(self), self.design, self.title)

    def to_dict(self) -> dict[Any, Any]:
        return dict(self)

    def _frame(self) -> Table:
        return Table(("name", "value"), tuple(self.items()))

    def _layout(self) -> Report:
        if not is_family(self.design):
            return super()._layout()
        from derive.model.dots import in_dots

        return in_dots(super()._layout(), self.design)

    def _report(self) -> Report:
        lines = tuple((self.label(key), shown) for key, shown in self.abbreviated.shown.items())
        return Report(self.title, (Equations(lines), *self.abbreviated.where), self.notes)
