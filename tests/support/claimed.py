"""Formulas written by hand, so that the checker is tested apart from what derives them."""

from sympy import Sum, Symbol, symbols

import nonortho as no
from derive.model.symbols import Symbols, term_symbols, term_tags

a, b, M, i, j, k = symbols("a b M i j k")
TERMS = ("A", "B", "A:B", "Residual")
TAGS = term_tags(TERMS)
SYMBOLS = Symbols(term_symbols("sigma2", TERMS, TAGS, "component"), term_symbols("MS", TERMS, TAGS, "source"))
n, mean = no.Family().n, no.Family().mean
sigma2_A, sigma2_AB, sigma2_e, MS_AB = map(Symbol, ("sigma2_A", "sigma2_AB", "sigma2_e", "MS_AB"))


def stating(entry, design=None):
    """One entry, called X. The default design is an a × b table with M empty cells in its first row."""
    return no.Formulas({"X": entry}, design or no.Family.same_row(), "By hand", symbols=SYMBOLS)


def reciprocals(rows, columns):
    return Sum(1 / n[i, j], (i, *rows), (j, *columns))
