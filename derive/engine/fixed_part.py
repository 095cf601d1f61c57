"""Quadratic forms in the data less the fixed terms' part of a fit of every term, y − Xβ̂.

With V the totals of the fixed terms' classes once the random terms are swept out, and S the inverse of their reduced
matrix, β̂ = SV′ȳ. So G becomes G − USV′ − VSU′ + VS(X′GX)SV′, where U = GX.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from derive.engine.algebra import Inverse, Vector
from derive.engine.covariance import Covariance
from derive.engine.fit import Fits, apply_inverse
from derive.engine.forms import Quadratic, SignedSquares, SumOfSquares
from derive.engine.scalars import Scalar
from derive.engine.squares import Incidence, Mixture, Square


class FixedPart:
    """The fixed and the random terms must have only the mean in common, and a form must not see the mean."""

    def __init__(self, space: Fits) -> None:
        self.space, self.fixed, self._random = space, space.fit(space.model.fixed), space.fit(space.model.random)
        self.columns = Incidence(self.fixed.terms, space.ones)
        self._taken_off: dict[Quadratic, Quadratic] = {}

    @cached_property
    def totals(self) -> Mixture:
        """V."""
        return self._random.adjusted_totals(self.fixed.terms)

    @cached_property
    def inverse(self) -> Inverse:
        """S. Its rank depends on the occupancy alone."""
        algebra, terms = self.space.algebra, self.fixed.terms
        occupancy = self.space.fit(self._random.terms, self.space.by_cell)
        kept = algebra.invert(occupancy.reduced_matrix(terms), occupancy.sizes(terms)).kept
        algebra.require_invertible(len(kept))
        return algebra.invert(self._random.reduced_matrix(terms), kept=kept)

    def fitted(self, means: Vector) -> Vector:
        """Xβ̂."""
        effects = self.inverse.solve(self.totals.apply(self.space.algebra, means))
        by_term = np.split(effects, np.cumsum([term.size for term in self.fixed.terms]))
        return np.sum([each[term.codes] for term, each in zip(self.fixed.terms, by_term, strict=False)], axis=0)

    def taken_off(self, form: SumOfSquares) -> SumOfSquares:
        for _, part in form.parts:
            self._taken_off.setdefault(part, _Adjusted(self, part))
        return replace(form, parts=tuple((multiple, self._taken_off[part]) for multiple, part in form.parts))


class _Adjusted(Quadratic):
    """β̂ holds no random effect, and is independent of all that G sees. So it only adds to the residual's share."""

    def __init__(self, fixed_part: FixedPart, plain: Quadratic) -> None:
        self.space, self._fixed_part, self._plain = plain.space, fixed_part, plain
        self.unseen = fixed_part.fixed

    @cached_property
    def _image(self) -> Mixture:
        """U."""
        columns, link = self._fixed_part.columns, self.space.traces.link
        images = (
            Mixture(square.basis.parts, square.size).times(
                square.weigh(link(square.basis, (), columns)).scaled(sign * square.scale), columns.size
            )
            for sign, square in self._plain.squares
        )
        return Mixture(tuple(part for image in images for part in image.parts), columns.size)

    @cached_property
    def squares(self) -> SignedSquares:  # type: ignore[override]
        """−USV′ − VSU′ is (U − V)S(U − V)′ − USU′ − VSV′."""
        inverse, image, totals = self._fixed_part.inverse, self._image, self._fixed_part.totals
        negated = totals.times(self.space.algebra.identity(totals.size).scaled(-1), totals.size)
        seen = apply_inverse(inverse, self.space.traces.link(self._fixed_part.columns, (), image))
        return [
            *self._plain.squares,
            (1, Square(Mixture(image.parts + negated.parts, image.size), inverse.matrix, inverse.scale)),
            (-1, Square(image, inverse.matrix, inverse.scale)),
            (1, Square(totals, seen @ inverse.matrix - inverse.matrix, inverse.scale)),
        ]

    def ignores(self, kernel: Covariance) -> bool:
        return self._fixed_part.fixed.absorbs(kernel) or self._plain.ignores(kernel)

    def expectation(self, kernel: Covariance) -> Scalar:
        algebra, inverse = self.space.algebra, self._fixed_part.inverse
        if not kernel.is_error:
            return algebra.number(0) if self.ignores(kernel) else self._plain.expectation(kernel)
        added = inverse.matrix.inner(self.space.traces.link(self._fixed_part.columns, (), self._image))
        return algebra.total([self._plain.expectation(kernel), inverse.scale * added])

    def covariance(self, kernel: Covariance, other: Quadratic, other_kernel: Covariance) -> Scalar:
        if isinstance(other, _Adjusted) and not kernel.is_error and not other_kernel.is_error:
            return self._plain.covariance(kernel, other._plain, other_kernel)
        return super().covariance(kernel, other, other_kernel)

    def value(self, means: Vector) -> Scalar:
        return self._plain.value(means - self._fixed_part.fitted(means))
