"""Designs of symbolic size, and their closed forms."""

from derive.families.family import Family

__all__ = ["Family"]
