"""Several responses on one design: each one's own analysis, and the tests and components that they have together."""

from numeric.analyses.manova.several_responses import Manova, manova

__all__ = ["Manova", "manova"]
