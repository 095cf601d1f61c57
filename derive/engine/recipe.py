"""What a method is, and what its recipe may ask for.

A recipe sees terms and sums of squares, and never a number or a matrix. So the same one runs in rationals, in symbols,
in floats, on a batch of designs, and at symbolic size.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

from derive.base.errors import unknown
from derive.engine.covariance import Covariance
from derive.engine.crossing import Crossing, Factors
from derive.engine.filled import FilledTable
from derive.engine.scalars import Scalar, Scalars
from derive.model.model import Model
from derive.model.terms import Term


class Expected(Protocol):
    """A quadratic form y′Gy in the observations. Divided by its `df` it is a mean square."""

    @property
    def df(self) -> Scalar: ...

    def expectation(self, kernel: Covariance) -> Scalar:
        """tr(GK)."""


class Form(Expected, Protocol):
    """One that a recipe may go on to use."""

    def __sub__(self, other: Self) -> Self: ...

    def covariance(self, kernel: Covariance, other: Self, other_kernel: Covariance) -> Scalar:
        """tr(GKG₂K₂)."""


# The means of some classes, as a space holds them. A recipe only hands them back to that space.
Means = Any


class Space(Protocol):
    """A model's observations, in one arithmetic."""

    @property
    def model(self) -> Model: ...

    @property
    def algebra(self) -> Scalars: ...

    @property
    def kernels(self) -> Mapping[str, list[tuple[Scalar, Covariance]]]:
        """Each component's covariance over σ², as a weighted sum."""

    def reduction(self, term: Term, given: Iterable[Term]) -> Form:
        """R(term | given): the drop in the residual sum of squares when the term joins the mean and `given`."""

    def residual(self, terms: Iterable[Term]) -> Form:
        """What the mean and these terms leave of the observations."""

    def hypothesis(self, term: Term) -> Form:
        """The sum of squares of the term's estimable functions that do not depend on the counts."""

    def means(self, factors: Iterable[str], of: Means | None = None) -> Means:
        """The mean of each class of these factors: that of its observations, or the plain mean `of` finer means."""

    def deviations(self, inner: Means, outer: Means, by_size: bool) -> Form:
        """Σ (a class's mean − that of the class which holds it)², with the classes' sizes as weights, or none."""

    def filled(self, crossing: Crossing, means: Means) -> FilledTable:
        """The table of these cell means, with its empty cells filled by least squares."""

    def less_fixed_effects(self, form: Any) -> Form:
        """A form between the random terms' classes, on the data less the fixed terms' part of a fit of every term."""

    def symmetric_sum(self, factors: Factors) -> Form:
        """Σ (y − y′)²/2 over the ordered pairs of observations that agree on these factors. Its df counts the pairs."""

    def combined(
        self, parts: Sequence[tuple[Scalar, Any]], df: Scalar, coefficient: Callable[[Covariance], int]
    ) -> Expected:
        """Σ weight · form, where the recipe knows each covariance's `coefficient` in the mean square."""

    def uncorrected(self, factors: Factors | None, kernel: Covariance) -> Scalar:
        """A covariance's coefficient in E(Σ total²/count) over these factors' classes, or in E(Σy²) for None."""


@dataclass(frozen=True)
class Recipe:
    """A sum of squares for each source, the residual included.

    `approximate(source, kernel)` gives a working coefficient of E(MS), or None to keep the true one.
    `needs` says in words what the forms take for granted, with the counts that are then positive.
    Where the `df_only_scale` the forms, a df of 0 is taken as 1.
    """

    forms: Mapping[str, Expected]
    notes: tuple[str, ...] = ()
    has_tests: bool = True
    approximate: Callable[[str, Covariance], Scalar | None] | None = None
    two_way: tuple[str, str, str] | None = None
    needs: Mapping[str, Sequence[Scalar]] = field(default_factory=dict)
    df_only_scale: bool = False


@dataclass(frozen=True)
class Method:
    """A way to give each source a quadratic form, with the options that a user chose for it."""

    name: str
    recipe: Callable[[Space, "Method"], Recipe]
    # Where it stands in lists of the methods.
    place: int = 100
    # Whether `compare` takes it where no methods are named.
    is_compared: bool = False
    # Whether it may invert a matrix of the largest term's levels, which the other methods absorb.
    inverts_largest: bool = False
    # How the unweighted methods treat classes within cells.
    cell_means: str = "observations"
    class_ms: str = "weighted"

    def __post_init__(self) -> None:
        for name, choices in (("cell_means", ("observations", "classes")), ("class_ms", ("weighted", "unweighted"))):
            if getattr(self, name) not in choices:
                raise unknown(f"{name} option", getattr(self, name), choices)

    def __str__(self) -> str:
        return self.name
