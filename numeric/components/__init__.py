"""Variance components by any method: the ANOVA-type ones, MINQUE, REML and ML."""
