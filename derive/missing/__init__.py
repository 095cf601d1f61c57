"""Least-squares values for empty cells, as formulas in the other cells' means."""
