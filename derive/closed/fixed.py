"""A family's derivation, with numbers put for some of its sizes."""

from derive.closed.base import FamilyDerivation
from derive.engine.derivation import Polynomial
from derive.engine.substituted import Substituted
from derive.symbolic.patterned.gather import gathered
from derive.symbolic.patterned.sums import at_sizes


class AtSizes(Substituted):
    def __init__(self, general: FamilyDerivation) -> None:
        family = general.design
        super().__init__(general, family, general.scalars, lambda value: gathered(at_sizes(value, family._fixed)))

    def covariance(self, one: str, other: str) -> Polynomial | None:
        """From the general one, whose sums are already gathered."""
        if None in (self.equations.estimators[one], self.equations.estimators[other]):
            return None
        terms = self.general.covariance(one, other)
        return terms and {pair: self.at(value) for pair, value in terms.items()}
