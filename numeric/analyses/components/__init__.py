"""Variance components by any method: the ANOVA-type ones, MINQUE, REML and ML."""

from numeric.analyses.components.result import VarianceComponents, variance_components

__all__ = ["VarianceComponents", "variance_components"]
