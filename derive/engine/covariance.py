"""The pieces from which the observations' covariance is made."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Covariance:
    """ZZ′ for the classes of some factors, or the residual's identity, where `factors` is None.

    Where the classes are the cells, `noise` times the residual's covariance among their means may be added.
    """

    factors: frozenset[str] | None
    noise: float = 0

    @property
    def is_error(self) -> bool:
        return self.factors is None


ERROR = Covariance(None)
