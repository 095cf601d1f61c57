"""A design written out one row an observation, for checks that share nothing with the cell summaries."""

import numpy as np


def rows(design):
    """Each factor's level, by position, for every observation."""
    return dict(zip(design.factors, np.repeat(design.codes, design.cell_counts, axis=0).T, strict=True))


def indicator(design, term):
    """Z for a term such as "A:B". The residual's is the identity."""
    columns = rows(design)
    if term == "Residual":
        return np.eye(design.cell_counts.sum())
    _, codes = np.unique(np.column_stack([columns[f] for f in term.split(":")]), axis=0, return_inverse=True)
    return np.eye(codes.max() + 1)[codes.ravel()]


def projector(design, *terms):
    """Onto the mean and these terms."""
    x = np.hstack([np.ones((design.cell_counts.sum(), 1)), *(indicator(design, term) for term in terms)])
    return x @ np.linalg.pinv(x, rtol=1e-10)


def draw(design, sigma2, replicates, seed=0):
    """Raw data, a row for each data set, from an effect for every class of every term."""
    generator = np.random.default_rng(seed)
    zs = {term: indicator(design, term) for term in sigma2}
    return sum(generator.normal(0, sigma2[term] ** 0.5, (replicates, z.shape[1])) @ z.T for term, z in zs.items())


def two_way_type2(design, y):
    """The Type II mean squares of each row of y, with their df and their coefficients of each component."""
    a, b, both, cells = (projector(design, *terms) for terms in (["A"], ["B"], ["A", "B"], ["A:B"]))
    forms = {"A": both - b, "B": both - a, "A:B": cells - both, "Residual": np.eye(len(a)) - cells}
    df = np.array([round(np.trace(form)) for form in forms.values()])
    zs = [indicator(design, term) for term in forms]
    ems = np.array([[np.trace(z.T @ form @ z) for z in zs] for form in forms.values()]) / df[:, None]
    return np.array([np.sum(y @ form * y, axis=1) for form in forms.values()]) / df[:, None], df, ems
