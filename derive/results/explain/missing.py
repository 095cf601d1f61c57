"""The working behind a missing value: put in, it is its own fitted value, and so adds nothing to the residual."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from sympy import Add, Expr, Indexed, IndexedBase, Sum, factor

from derive.display.mathematics import Unexpanded
from derive.results.explain.page import WorkingLine

LOST = IndexedBase("x")


@dataclass(frozen=True)
class FittedValue:
    """In the filled table, the fitted value of a `plot` is Σ weight · (what remains + what is put in)."""

    plot: Indexed
    terms: Sequence[tuple[Expr, Expr, Expr]]


def missing_value_steps(
    totals: Mapping[Expr, Expr], fitted: Sequence[FittedValue], plot: Indexed, value: Expr
) -> Iterator[WorkingLine]:
    for name, total in totals.items():
        yield WorkingLine(name, total, "a total of the plots that remain", shows_sums=True)
    for each in fitted:
        filled = _unexpanded((weight, remains + put) for weight, remains, put in each.terms)
        yield WorkingLine(each.plot, filled, "least squares leaves it no residual, so it is its own fitted value", True)
    for each in fitted:
        weights: dict[Expr, Expr] = {each.plot: 1}
        for weight, _, put in each.terms:
            for unknown in filter(None, Add.make_args(put)):
                weights[unknown] = weights.get(unknown, 0) - weight
        left = Add(*(factor(weight) * unknown for unknown, weight in weights.items()))
        yield WorkingLine(
            left,
            _unexpanded((weight, remains) for weight, remains, _ in each.terms),
            "take what is unknown to the left",
            True,
        )
    is_alone = len(fitted) == 1 and not any(put.has(Sum) for _, _, put in fitted[0].terms)
    yield WorkingLine(plot, value, "divide" if is_alone else "solve these equations together", True)


def _unexpanded(terms: Iterable[tuple[Expr, Expr]]) -> Expr:
    return Add(*(weight * (Unexpanded(part) if weight.is_Number and part.is_Add else part) for weight, part in terms))
