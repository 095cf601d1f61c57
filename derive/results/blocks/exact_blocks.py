"""What every block design has, whether its sizes are numbers or symbols, and how that is shown."""

from collections.abc import Iterator, Mapping
from typing import Any

from sympy import Expr

from derive.base.frozen import Frozen
from derive.base.lookup import Lookup, by_term
from derive.display.layout import Block, Equations, Table
from derive.display.result import Result

ORTHOGONAL, NON_ORTHOGONAL, ADJUSTED = "orthogonal", "non-orthogonal", "adjusted"

# Each eigenvalue, with its multiplicity.
Spectrum = Mapping[Expr, Expr | int]


def spectrum(multiplicities: Spectrum) -> Lookup[Expr | int]:
    """Eigenvalues, each with its multiplicity. A key is matched by its text, so "3/4" finds 3/4."""
    return Lookup(multiplicities, str, "eigenvalue")


class ExactBlocks(Frozen, Result):
    """`efficiency_factors` and `eigenvalues` map each value to its multiplicity."""

    design: Any
    efficiency: Expr
    # A design of counts works these out on request, and one with symbols has them from the start.
    efficiency_factors: Any
    eigenvalues: Any
    df: Any

    def __reduce__(self) -> tuple[object, ...]:
        """A pickle holds only the design, as FLINT's working matrices cannot be pickled."""
        return type(self), (self.design,)

    @staticmethod
    def _df(free: Expr | int, total: Expr | int) -> Lookup[Expr | int]:
        return by_term({ORTHOGONAL: free, NON_ORTHOGONAL: total - free, ADJUSTED: total}, "sum of squares")

    def _shared(self) -> dict[str, Any]:
        return {
            "efficiency": self.efficiency,
            "efficiency_factors": list(map(list, self.efficiency_factors.items())),
            "eigenvalues": list(map(list, self.eigenvalues.items())),
            "df": dict(self.df),
        }

    def _spectra(self) -> Iterator[Block]:
        yield Table(("value", "multiplicity"), _rows(self.efficiency_factors), 0, "Efficiency factors")
        yield Equations((("efficiency", self.efficiency),))
        lines = (("contrasts free of blocks (L)", self.df[ORTHOGONAL]), ("others (M)", self.df[NON_ORTHOGONAL]))
        yield Equations(lines, "Saha and Mitra's split of the degrees of freedom")
        if self.eigenvalues:
            yield Table(("value", "multiplicity"), _rows(self.eigenvalues), 0, "Eigenvalues of MCM′")


def _rows(values: Spectrum) -> tuple[tuple[Expr | float, Expr | int], ...]:
    """Irrational values read better as decimals."""
    return tuple((float(x) if x.is_number and not x.is_Rational else x, count) for x, count in values.items())
