"""Name the long and repeated parts of formulas."""

from collections.abc import Mapping
from typing import Any

from derive.formulas import Abbreviated


def is_huge(expression: Any) -> bool:
    return False


def abbreviate(formulas: Mapping[Any, Any]) -> Abbreviated:
    return Abbreviated(dict(formulas), {})
