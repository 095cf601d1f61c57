"""Model formulas as R, lme4, patsy and SAS spell them: text → tokens → terms."""

from derive.base.errors import InputError
from derive.model.syntax import sas
from derive.model.syntax.tokens import ColumnNames, Tokens
from derive.model.syntax.wilkinson import Wilkinson
from derive.model.terms import Formula

MAX_LENGTH = 10_000


def parse(text: str | Formula, columns: ColumnNames | None = None) -> Formula:
    """Read a formula. The text is never run.

    `columns` gives the names that could be factors. It is called only for `.`, and to tell b(a) from a function.
    """
    if isinstance(text, Formula):
        return text
    if not isinstance(text, str):
        raise InputError(f'A formula is text, such as "y ~ a*b + (1|c)", not a {type(text).__name__}.')
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Shorten it with `*`, `/` or `(a + b + c)^2`."
        )
    return sas.read(text, columns) if sas.is_sas(Tokens(text)) else Wilkinson(text, columns).formula()
