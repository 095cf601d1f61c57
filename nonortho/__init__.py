"""Exact expected mean squares, closed forms and fast variance components for unbalanced designs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nonortho._shadowing import require_own_packages

require_own_packages()

if TYPE_CHECKING:
    from derive.design import Design
    from derive.ems import ems
    from derive.errors import InputError
    from derive.expect import expect
    from derive.families import Family
    from derive.formulas import Formulas
    from derive.missing import missing_values
    from nonortho.files import read
    from numeric.anova import anova
    from numeric.blocks import BlockDesign
    from numeric.choice.compare import compare
    from numeric.choice.plan import plan
    from numeric.choice.power import power
    from numeric.compiled import lambdify
    from numeric.components import variance_components
    from numeric.data import Summary
    from numeric.dense import dense_ems
    from numeric.ems import numeric_ems
    from numeric.fill import fill_missing
    from numeric.repeated import repeated_measures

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
    "BlockDesign": "numeric.blocks",
    "Design": "derive.design",
    "Family": "derive.families",
    "Formulas": "derive.formulas",
    "InputError": "derive.errors",
    "Summary": "numeric.data",
    "anova": "numeric.anova",
    "compare": "numeric.choice.compare",
    "dense_ems": "numeric.dense",
    "ems": "derive.ems",
    "expect": "derive.expect",
    "fill_missing": "numeric.fill",
    "lambdify": "numeric.compiled",
    "missing_values": "derive.missing",
    "numeric_ems": "numeric.ems",
    "plan": "numeric.choice.plan",
    "power": "numeric.choice.power",
    "read": "nonortho.files",
    "repeated_measures": "numeric.repeated",
    "variance_components": "numeric.components",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nonortho' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__
