"""Whether the data can tell a model's components apart, by any method."""

import numpy as np

from derive.base.errors import InputError, listing
from derive.model.model import Model
from derive.model.terms import RESIDUAL
from numeric.floats.matrix import Floats
from numeric.mixed.mixed_equations import MixedEquations
from numeric.mixed.structure import MixedLayout

_DEPENDENT = 1e-7
_MANY_CELLS = 10_000


def least_squares(structure: MixedLayout) -> MixedEquations:
    """The equations of the fixed part alone, with every observation weighted alike."""
    return MixedEquations(structure.fixed_part(), np.ones(1))


def require_identifiable(model: Model, structure: MixedLayout, fixed: MixedEquations) -> None:
    """With M the projection off the fixed part, the matrices M·V_u·M must be linearly independent.

    They are so exactly when their products with a few random vectors are, which takes only linear time.
    """
    names, counts = model.components, structure.counts
    if structure.observations == structure.rank:
        raise InputError(
            "The fixed terms leave no degrees of freedom, so no variance can be estimated. "
            f"Leave out {fixed_lines[-1].name}."
            if (fixed_lines := (*model.fixed, *model.formula.slopes))
            else "One observation has no variance. Give more."
        )
    # One vector nearly always shows that they are independent, and a large design has no room for more.
    if len(counts) > _MANY_CELLS:
        images = _images(structure, fixed, 1)
        if np.linalg.eigvalsh(images @ images.T)[0] > _DEPENDENT:
            return
    images = _images(structure, fixed, len(names))
    triangle = np.linalg.qr(images.T, mode="r")
    lengths = np.linalg.norm(triangle, axis=0)
    for index, name in enumerate(names):
        if lengths[index] < _DEPENDENT:
            raise InputError(
                f"The variance of {name} cannot be estimated: "
                + (
                    "it has only one level. "
                    if structure.random[index].size == 1
                    else "the fixed terms take up every difference between its levels. "
                )
                + "Leave it out of the formula."
            )
    _, values, vectors = np.linalg.svd(triangle / lengths)
    if len(values) < len(names) or values[-1] < _DEPENDENT:
        tied = [name for name, weight in zip(names, vectors[-1], strict=True) if abs(weight) > np.sqrt(_DEPENDENT)]
        last = [name for name in tied if name != RESIDUAL][-1]
        cause = "with one observation a cell, " if RESIDUAL in tied and not structure.within_df else ""
        raise InputError(
            f"The variances of {listing(tied)} cannot be told apart: {cause}the data give only a combination of them. "
            f"Leave {last} out of the formula."
        )


def _images(structure: MixedLayout, fixed: MixedEquations, vectors: int) -> Floats:
    """A row for each component."""
    counts, size = structure.counts, len(structure.random) + 1
    if structure.rank == len(counts):
        images = np.zeros((size, 1))
    else:
        probes = fixed.project(np.random.default_rng(0).standard_normal((len(counts), vectors)))
        images = np.array([_projected(fixed, image, probes, counts) for image in structure.covariances(probes)])
    # Only the residual varies within cells.
    return np.column_stack([images, np.eye(size)[-1] * (structure.within_df > 0)])


def _projected(fixed: MixedEquations, image: Floats, probes: Floats, counts: Floats) -> Floats:
    """M·V_u·M·z, on a scale where it would have about unit length if the fixed part took none of it."""
    whole = np.linalg.norm(image * counts[:, None]) + np.linalg.norm(probes)
    return fixed.project(image).ravel() / whole
