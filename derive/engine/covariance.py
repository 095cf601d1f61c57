"""The pieces from which the observations' covariance is made."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Covariance:
    """ZZ′ for the classes of some factors, or the residual's identity, where `factors` is None."""

    factors: frozenset[str] | None

    @property
    def is_error(self) -> bool:
        return self.factors is None


ERROR = Covariance(None)
