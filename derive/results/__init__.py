"""Exact results as users hold them, and the functions that give them."""
