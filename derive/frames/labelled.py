"""Tell a table of counts that carries labels, such as pandas' crosstab, from a frame of data."""

from typing import Any

from derive.base.errors import InputError
from derive.frames.margins import is_last_margin

_FRAME_OF_DATA = (
    "This looks like a frame of data, not a table of counts. For one row an observation, use "
    "Design.from_data(data, factors). If its entries are counts, pass them as an array: frame.to_numpy()."
)


def carried_labels(counts: Any) -> tuple[list[str] | None, list[list[Any]] | None]:
    """The factors' names and their levels, each None where the table has none."""
    if not hasattr(counts, "axes"):
        if hasattr(counts, "columns"):
            raise InputError(_FRAME_OF_DATA)
        return None, None
    axes = list(counts.axes)
    if any(axis.nlevels > 1 for axis in axes):
        raise InputError(
            "The counts have several factors along one axis. With two factors, pass counts.unstack(fill_value=0); "
            "with more, use Design.from_data(data, factors) on the rows themselves."
        )
    unlabelled = [axis.name is None and _are_positions(axis) for axis in axes]
    if all(unlabelled):
        return None, None
    if unlabelled[0] or (axes[0].name is None and axes[0].dtype.kind in "iu" and axes[-1].dtype.kind not in "iu"):
        raise InputError(_FRAME_OF_DATA)
    for axis in axes:
        if len(axis) > 1 and is_last_margin(str(axis[-1])):
            raise InputError(
                f"The last label, {axis[-1]!r}, looks like a margin of totals. Leave the margins out. "
                "If it is a level, pass counts.to_numpy(), and the labels as `levels`."
            )
    names = [axis.name for axis in axes]
    levels = [list(range(1, len(a) + 1)) if bare else a.tolist() for a, bare in zip(axes, unlabelled, strict=True)]
    return names if all(isinstance(name, str) for name in names) else None, levels


def _are_positions(axis: Any) -> bool:
    return bool(axis.tolist() == list(range(len(axis))))
