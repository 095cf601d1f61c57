"""What a method hands back, and the options that it may read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from derive.base.errors import unknown
from derive.engine.forms import SumOfSquares
from derive.engine.scalars import Scalar
from derive.engine.squares import Covariance


@dataclass(frozen=True)
class Options:
    """How the unweighted methods treat classes within cells."""

    cell_means: str = "observations"
    class_ms: str = "weighted"

    def __post_init__(self) -> None:
        for name, choices in (("cell_means", ("observations", "classes")), ("class_ms", ("weighted", "unweighted"))):
            if getattr(self, name) not in choices:
                raise unknown(f"{name} option", getattr(self, name), choices)


@dataclass(frozen=True)
class Recipe:
    """A sum of squares for each source, the residual included.

    `approximate(source, kernel)` gives a working coefficient of E(MS), or None to keep the true one.
    """

    forms: Mapping[str, SumOfSquares]
    notes: tuple[str, ...] = ()
    has_tests: bool = True
    approximate: Callable[[str, Covariance], Scalar | None] | None = None
    two_way: tuple[str, str, str] | None = None
