"""Repeated measures: the univariate analysis of each subject's contrast scores, with corrections for sphericity."""

from numeric.analyses.repeated.measures import RepeatedMeasures, repeated_measures

__all__ = ["RepeatedMeasures", "repeated_measures"]
