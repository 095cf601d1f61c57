"""Matrices of symbolic size whose entries depend only on which indices are equal."""
