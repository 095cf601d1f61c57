"""Tools for expressions: walking them, rational functions, and matrices of symbolic size."""
