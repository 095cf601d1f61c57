"""Designs, families of designs, and the models that formulas put on them."""
