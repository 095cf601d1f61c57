"""One method's exact derivation, on a design of any kind."""

from typing import TYPE_CHECKING, cast

from derive.engine.analysis import Analysis
from derive.engine.derivation import Derivation
from derive.engine.recipe import Method
from derive.engine.space import LevelSpace
from derive.exact.algebra import ExactAlgebra
from derive.model.design import as_design, is_family
from derive.model.model import Model
from derive.model.terms import Formula

if TYPE_CHECKING:
    from derive.model.family import Family


def derivation_of(design: object, formula: str | Formula | None, method: Method, restricted: bool) -> Derivation:
    if is_family(design):
        from derive.closed.derivation import closed_derivation

        return closed_derivation(cast("Family", design), formula, method, restricted)
    model = Model.of(as_design(design), formula, restricted)
    return Analysis(LevelSpace(model, ExactAlgebra(model.design)), method)
