"""Estimable functions, means, contrasts, tests and intervals."""
