"""Exact expected mean squares, closed forms and fast variance components for unbalanced designs."""

import ast
from importlib import import_module
from inspect import getsource
from sys import modules
from typing import TYPE_CHECKING

from nonortho._shadowing import require_own_packages

require_own_packages()

__version__ = "0.1.0"

# This is the one list of public names. Editors read it as it stands. At run time each name is imported when it is
# first used, as SymPy and SciPy take most of a second to load.
if TYPE_CHECKING:
    from derive.base.errors import InputError as InputError
    from derive.claims.page.verdict import Line as Line
    from derive.claims.page.verdict import PageVerdict as PageVerdict
    from derive.claims.verdict import Counterexample as Counterexample
    from derive.claims.verdict import Verdict as Verdict
    from derive.model.design import Design as Design
    from derive.model.family import Family as Family
    from derive.results.blocks.closed import ClosedBlocks as ClosedBlocks
    from derive.results.ems import ems as ems
    from derive.results.expect import Expectation as Expectation
    from derive.results.expect import expect as expect
    from derive.results.explain.page import Explanation as Explanation
    from derive.results.formulas import Formulas as Formulas
    from derive.results.missing import missing_values as missing_values
    from derive.results.missing.parts import MissingValues as MissingValues
    from derive.results.table import EmsTable as EmsTable
    from derive.results.verify import verify as verify
    from nonortho.files import DataTable as DataTable
    from nonortho.files import example as example
    from nonortho.files import read as read
    from numeric.analyses.anova import anova as anova
    from numeric.analyses.anova.reml_analysis import RemlAnova as RemlAnova
    from numeric.analyses.anova.variance_analysis import Anova as Anova
    from numeric.analyses.blocks import BlockDesign as BlockDesign
    from numeric.analyses.blocks.kuiper import Kuiper as Kuiper
    from numeric.analyses.components import VarianceComponents as VarianceComponents
    from numeric.analyses.components import variance_components as variance_components
    from numeric.analyses.manova import Manova as Manova
    from numeric.analyses.manova import manova as manova
    from numeric.analyses.missing_plots import Filled as Filled
    from numeric.analyses.missing_plots import fill_missing as fill_missing
    from numeric.analyses.repeated import repeated_measures as repeated_measures
    from numeric.analyses.repeated.measures import RepeatedMeasures as RepeatedMeasures
    from numeric.choice.compare import compare as compare
    from numeric.choice.comparison import Comparison as Comparison
    from numeric.choice.plan import Plan as Plan
    from numeric.choice.plan import plan as plan
    from numeric.choice.power import Power as Power
    from numeric.choice.power import power as power
    from numeric.compiled import Compiled as Compiled
    from numeric.compiled import lambdify as lambdify
    from numeric.data import Summary as Summary
    from numeric.dense import dense_ems as dense_ems
    from numeric.floats.analysis import numeric_ems as numeric_ems
    from numeric.inference.blups import Blups as Blups
    from numeric.inference.chi_squares import Interval as Interval
    from numeric.inference.component_estimate import ComponentEstimate as ComponentEstimate
    from numeric.inference.contrasts import Contrast as Contrast
    from numeric.inference.contrasts import JointContrast as JointContrast
    from numeric.inference.contrasts import Polynomials as Polynomials
    from numeric.inference.effects import Effects as Effects
    from numeric.inference.estimates import Estimate as Estimate
    from numeric.inference.intervals import Intervals as Intervals
    from numeric.inference.means import LsMeans as LsMeans
    from numeric.inference.multivariate import MultivariateTest as MultivariateTest
    from numeric.inference.multivariate import MultivariateTests as MultivariateTests
    from numeric.inference.pairwise import Difference as Difference
    from numeric.inference.pairwise import Pairwise as Pairwise
    from numeric.inference.pairwise import PairwiseBy as PairwiseBy
    from numeric.inference.slopes import SeparateSlopes as SeparateSlopes
    from numeric.inference.slopes import Slopes as Slopes

_HOMES = {
    line.names[0].name: str(line.module)
    for block in ast.parse(getsource(modules[__name__])).body
    if isinstance(block, ast.If)
    for line in block.body
    if isinstance(line, ast.ImportFrom)
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'nonortho' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__
