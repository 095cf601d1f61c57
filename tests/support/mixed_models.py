"""Mixed models with N × N matrices, straight from the definitions: the check on numeric.analyses.components."""

import numpy as np

from derive.model.model import Model
from derive.model.syntax import parse
from numeric.data import summarise


def simulated(shape, seed, mean_count=1.5, spread=1.0):
    """Poisson counts on crossed factors A, B, …, with an effect for each factor and each cell."""
    generator = np.random.default_rng(seed)
    cells = np.repeat(np.arange(np.prod(shape)), generator.poisson(mean_count, np.prod(shape)))
    data = dict(zip("ABCD", np.unravel_index(cells, shape), strict=False))
    effects = sum(generator.normal(size=codes.max() + 1)[codes] for codes in (*data.values(), cells))
    return data | {"y": spread * effects + generator.normal(size=len(cells))}


class Plain:
    def __init__(self, data, formula):
        parsed = parse(formula)
        self.cells = summarise(data, "y", parsed.factors)
        self.model = Model.of(self.cells.design, parsed)
        self.y = np.asarray(data["y"], float)

        def z(term):
            codes = np.unique(np.transpose([data[f] for f in term.factors]), axis=0, return_inverse=True)[1].ravel()
            return np.eye(codes.max() + 1)[codes]

        self.parts = [*(z(term) @ z(term).T for term in self.model.random), np.eye(len(self.y))]
        basis, values, _ = np.linalg.svd(np.column_stack([np.ones(len(self.y)), *map(z, self.model.fixed)]), False)
        self.x = basis[:, values > 1e-8]

    def v(self, sigma2):
        return np.tensordot(sigma2, self.parts, 1)

    def p(self, sigma2):
        inverse = np.linalg.inv(self.v(sigma2))
        weighted = inverse @ self.x
        return inverse - weighted @ np.linalg.solve(self.x.T @ weighted, weighted.T)

    def information(self, sigma2, method="reml"):
        products = (self.p(sigma2) if method == "reml" else np.linalg.inv(self.v(sigma2))) @ self.parts
        return np.einsum("uij,vji->uv", products, products) / 2

    def score(self, sigma2, method):
        """The gradient of −2 log L."""
        p = self.p(sigma2)
        inverse = p if method == "reml" else np.linalg.inv(self.v(sigma2))
        return np.array([np.vdot(inverse, part) - (p @ self.y) @ part @ (p @ self.y) for part in self.parts])

    def ml_deviance(self, sigma2):
        return np.linalg.slogdet(2 * np.pi * self.v(sigma2))[1] + self.y @ self.p(sigma2) @ self.y

    def minque_forms(self, weights):
        p = self.p(weights)
        return np.tensordot(np.linalg.inv(2 * self.information(weights)), p @ self.parts @ p, 1)
