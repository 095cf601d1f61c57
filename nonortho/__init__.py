"""Exact expected mean squares, closed forms and fast variance components for unbalanced designs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nonortho._shadowing import require_own_packages

require_own_packages()

if TYPE_CHECKING:
    from derive.base.errors import InputError
    from derive.model.design import Design
    from derive.model.family import Family
    from derive.results.ems import ems
    from derive.results.expect import expect
    from derive.results.formulas import Formulas
    from derive.results.missing import missing_values
    from nonortho.files import read
    from numeric.analyses.anova import anova
    from numeric.analyses.blocks import BlockDesign
    from numeric.analyses.components import variance_components
    from numeric.analyses.missing_plots import fill_missing
    from numeric.analyses.repeated import repeated_measures
    from numeric.choice.compare import compare
    from numeric.choice.plan import plan
    from numeric.choice.power import power
    from numeric.compiled import lambdify
    from numeric.data import Summary
    from numeric.dense import dense_ems
    from numeric.floats.analysis import numeric_ems

__version__ = "0.1.0"

__all__ = [
    "BlockDesign",
    "Design",
    "Family",
    "Formulas",
    "InputError",
    "Summary",
    "anova",
    "compare",
    "dense_ems",
    "ems",
    "expect",
    "fill_missing",
    "lambdify",
    "missing_values",
    "numeric_ems",
    "plan",
    "power",
    "read",
    "repeated_measures",
    "variance_components",
]

# Each name is imported when first used: SymPy and SciPy take most of a second to load.
_HOMES = {
    "BlockDesign": "numeric.analyses.blocks",
    "Design": "derive.model.design",
    "Family": "derive.model.family",
    "Formulas": "derive.results.formulas",
    "InputError": "derive.base.errors",
    "Summary": "numeric.data",
    "anova": "numeric.analyses.anova",
    "compare": "numeric.choice.compare",
    "dense_ems": "numeric.dense",
    "ems": "derive.results.ems",
    "expect": "derive.results.expect",
    "fill_missing": "numeric.analyses.missing_plots",
    "lambdify": "numeric.compiled",
    "missing_values": "derive.results.missing",
    "numeric_ems": "numeric.floats.analysis",
    "plan": "numeric.choice.plan",
    "power": "numeric.choice.power",
    "read": "nonortho.files",
    "repeated_measures": "numeric.analyses.repeated",
    "variance_components": "numeric.analyses.components",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nonortho' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__
