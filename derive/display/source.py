"""Expressions in SymPy's own syntax, exactly, for CSV and JSON."""

from collections.abc import Sequence

from sympy import Expr, Float, Rational
from sympy.printing.str import StrPrinter

from derive.display.abbreviate import abbreviate_huge
from derive.display.numbers import whole


class _ExactPrinter(StrPrinter):
    def _print_Rational(self, number: Rational) -> str:
        return whole(number.p) if number.q == 1 else f"{whole(number.p)}/{whole(number.q)}"

    _print_Integer = _print_Rational

    def _print_Float(self, number: Float) -> str:
        return repr(float(number))

    def _print_NaN(self, _: object) -> str:
        return "NaN"


def source(expression: Expr) -> str:
    # Sorting terms takes time that grows with the square of their number.
    return str(_ExactPrinter({"order": "none"} if len(expression.args) > 30 else {}).doprint(expression))


def sources(expressions: Sequence[Expr]) -> tuple[dict[Expr, str], dict[str, str]]:
    """The text of each expression, and of the parts that had to be named to keep it short."""
    abbreviated = abbreviate_huge(expressions)
    written = {expression: source(abbreviated.shown.get(expression, expression)) for expression in expressions}
    return written, {name.name: source(part) for name, part in abbreviated.definitions.items()}
