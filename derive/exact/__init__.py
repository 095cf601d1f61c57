"""Exact arithmetic: rationals from FLINT, and SymPy expressions left unexpanded."""
