"""Analysis of variance of users' data, by any of the engine's methods."""

from numeric.anova.result import Anova, anova

__all__ = ["Anova", "anova"]
