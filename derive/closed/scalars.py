"""The numbers of a closed form, with a name standing for each sum until the end.

Estimators and their variances are then rational functions of a few names, which can be factored as a book would.
"""

from collections.abc import Iterable
from functools import cache

from sympy import Add, Dummy, Expr, Mul, S, nan

from derive.closed.indexing import Count, Indexing
from derive.symbolic.factoring import factored
from derive.symbolic.gather import by_part, gathered, terms_of, weighted, with_common_factors_out
from derive.symbolic.identity import fingerprints, tree_size
from derive.symbolic.indexed.monomials import Monomial
from derive.symbolic.indexed.tensors import Tensor
from derive.symbolic.rational import RationalFunction
from derive.symbolic.weights import Weights

# An expression is tried in factors up to this many names and nodes, and gets a name of its own past this many nodes.
_FACTORED_NAMES, _FACTORED_NODES, _NAMED_NODES = 7, 200, 60


class NamedScalars:
    """The engine's `Scalars`: SymPy expressions in the sizes and the names."""

    nan = nan

    def __init__(self, indexing: Indexing) -> None:
        self.indexing, self.weights = indexing, indexing.ring.field
        # For each tensor up to a weight: its name, and the weight that the name stands for it with.
        self._names: dict[str, tuple[Dummy, RationalFunction]] = {}
        self._tensors: dict[Expr, Tensor] = {}
        self._meanings: dict[Expr, Expr] = {}
        self._sample: dict[Expr, int] = {}
        self._fingerprint = fingerprints()
        self.tidy, self.expression = cache(self._tidy), cache(self._expression)  # type: ignore[method-assign]

    def of(self, tensor: Tensor) -> Expr:
        """A tensor with no free index. Sizes and grand totals stay apart, so that df such as N − a can cancel."""
        if len(tensor.terms) > 1 and not all(map(_is_grand_total, tensor.terms)):
            return self._named(tensor)
        ring = tensor.ring
        powers = (
            (m, [self._named(Tensor.entry(ring, a)) ** p for a, _, p in m.factors if not _]) for m in tensor.terms
        )
        if any(factor.cell for monomial in tensor.terms for factor in monomial.factors):
            return self._named(tensor)
        weights = dict(tensor.weights())
        return gathered(weighted((Mul(*parts), weights[monomial]) for monomial, parts in powers), self.weights)

    def coefficient(self, tensor: Tensor, df: Tensor) -> Expr:
        """The same. Where the tensor over its df has no common factor, the name is for just that, as K5's is."""
        if len(tensor.terms) > 1 and df.weight and not all(map(_is_grand_total, tensor.terms)):
            entry = tensor * df.weight**-1
            if self.indexing.write(entry).is_Add:
                self._named(entry, whole=True)
        return self.of(tensor)

    def _named(self, tensor: Tensor, whole: bool = False) -> Expr:
        weight, shape = tensor.primitive()
        if shape.key not in self._names:
            name = Dummy(f"t{len(self._meanings) + len(self._names):06}")
            self._names[shape.key] = name, weight if whole else self.weights(1)
            self._tensors[name] = tensor if whole else shape
            (array, _, _), *_ = next(iter(shape.terms)).factors or [(None, (), 0)]
            self._sample[name] = 1000 ** (2 + len(array.of)) if isinstance(array, Count) else 10**5
        name, scale = self._names[shape.key]
        return factored(weight / scale) * name

    def total(self, terms: Iterable[Expr]) -> Expr:
        total = gathered(Add(*terms), self.weights)
        if total.is_Atom or self.weights.of(total) is not None:
            return total
        if self.is_zero(total):
            return S.Zero
        if tree_size(total) <= _NAMED_NODES:
            return total
        name = Dummy(f"t{len(self._meanings) + len(self._names):06}")
        self._meanings[name] = self.expression(self.tidy(total))
        return name

    def is_zero(self, value: Expr | int) -> bool:
        """Two names may hide the same sums, so a sum of them is tried at a random value of each of those."""
        value = S(value)
        if value.is_Atom or not value.has(Add):
            return bool(value == 0)
        return not self._fingerprint(self._spelt(value))

    def _tidy(self, value: Expr | int) -> Expr:
        value = gathered(value, self.weights)
        names = value.atoms(Dummy)
        if not names or not value.has(Add):
            return value
        choices = [value, with_common_factors_out(value)]
        if len(names) <= _FACTORED_NAMES and tree_size(value) <= _FACTORED_NODES:
            sample = {name: self._sample.get(name, 10**5) for name in names}
            if (weight := Weights((*self.weights.symbols, *names), sample).of(value)) is not None:
                choices.insert(0, factored(weight))
        return min(choices, key=tree_size)

    def _meaning(self, name: Expr) -> Expr:
        if name not in self._meanings:
            self._meanings[name] = self.indexing.write(self._tensors[name])
        return self._meanings[name]

    def _spelt(self, value: Expr) -> Expr:
        return value.xreplace({name: self._meaning(name) for name in value.atoms(Dummy)})

    def _expression(self, value: Expr | int) -> Expr:
        """With its sums written out. A lone name takes its weight into its terms, which is how K's are written."""
        value = S(value)
        if not value.has(Dummy):
            return value
        terms = by_part(terms_of(value, self.weights))
        lone = [part for part in terms if part in self._tensors and len(self._tensors[part].terms) > 1]
        if len(lone) != 1:
            return self._spelt(value)
        spread = self.indexing.write(self._tensors[lone[0]] * terms.pop(lone[0]))
        return spread + self._spelt(weighted(terms.items()))


def _is_grand_total(monomial: Monomial) -> bool:
    """1, N, or a number of classes."""
    return all(isinstance(array, Count) and not cell and power == 1 for array, cell, power in monomial.factors)
