"""What closed forms need beyond SymPy's own sums: division by a count that may be 0, and traces of named matrices."""

from sympy import Basic, Expr, Function, S, Symbol, Tuple


class Reciprocal(Function):
    """1/n for an occupied class, and 0 for an empty one, so that a sum leaves the empty classes out."""

    @classmethod
    def eval(cls, count: Expr) -> Expr | None:
        return (1 / count if count else S.Zero) if count.is_Number else None


class Occupied(Function):
    """1 for a class whose count is positive, and 0 for an empty one."""

    @classmethod
    def eval(cls, count: Expr) -> Expr | None:
        return (S.One if count else S.Zero) if count.is_Number else None


class LevelMatrix(Basic):
    """A matrix with a row for each value of some indices, and a column for each value of others.

    `rows` and `columns` hold (index, first, last), outermost first. A later range may depend on an earlier index.
    """

    def __new__(cls, entry: Expr, rows: Tuple, columns: Tuple) -> "LevelMatrix":
        return super().__new__(cls, entry, Tuple(*rows), Tuple(*columns))

    @property
    def entry(self) -> Expr:
        return self.args[0]

    @property
    def rows(self) -> Tuple:
        return self.args[1]

    @property
    def columns(self) -> Tuple:
        return self.args[2]

    @property
    def free_symbols(self) -> set[Symbol]:
        bound = {limits[0] for limits in (*self.rows, *self.columns)}
        return {symbol for symbol in super().free_symbols if not symbol.atoms(Symbol) & bound}


class GeneralisedInverse(Basic):
    """Of a positive semi-definite LevelMatrix. The trace that it stands in is the same for every choice of one."""

    @property
    def matrix(self) -> LevelMatrix:
        return self.args[0]


class MatrixTrace(Expr):
    """The trace of the product of its arguments, which are in turn a GeneralisedInverse and a LevelMatrix."""

    is_commutative = True
    is_number = False
