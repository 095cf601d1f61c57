"""Designs of symbolic size, and their closed forms."""

from derive.families.ems import family_ems
from derive.families.family import Family
from derive.families.missing import family_missing_values

__all__ = ["Family", "family_ems", "family_missing_values"]
