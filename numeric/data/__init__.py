"""From users' data to each cell's count and mean, and the sum of squares within cells."""

from numeric.data.rows import Observations, cells_for, formula_for, observations, summarise
from numeric.data.summary import Summary

__all__ = ["Observations", "Summary", "cells_for", "formula_for", "observations", "summarise"]
