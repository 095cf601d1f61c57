"""Analysis of variance of users' data, by any of the engine's methods."""

from numeric.analyses.anova.variance_analysis import Anova, anova

__all__ = ["Anova", "anova"]
