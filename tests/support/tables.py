"""Seeded data for a table of counts, and the plain N × N algebra that the analyses of data are checked against."""

import numpy as np


def rows_of(counts, seed=0, factors="ABCD"):
    """A dict of columns with these cell counts, levels from 1, and a standard normal response y."""
    counts = np.asarray(counts)
    cells = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0) + 1
    return dict(zip(factors, cells.T, strict=False)) | {"y": np.random.default_rng(seed).normal(size=len(cells))}


def dummies(data, term):
    """The 0/1 matrix of a term such as "A:B", with its occupied cells in lexicographic order."""
    codes = np.unique(np.column_stack([data[f] for f in term.split(":")]), axis=0, return_inverse=True)[1].ravel()
    return np.eye(codes.max() + 1)[codes]


def model_matrix(data, terms):
    return np.column_stack([np.ones(len(data["y"])), *(dummies(data, term) for term in terms)])


def residual_ss(data, terms):
    x = model_matrix(data, terms)
    return np.sum((data["y"] - x @ np.linalg.pinv(x) @ data["y"]) ** 2)
