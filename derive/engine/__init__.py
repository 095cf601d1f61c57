"""Quadratic forms in the cell means, and their moments, over any arithmetic."""
