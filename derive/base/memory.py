"""How much more memory this process may take, so that work which would not fit is refused before it starts."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from derive.base.errors import InputError

# Less than this is taken without asking, as asking costs more than small work does.
_TRIFLE = 2**26
# BLAS maps its buffers when it is first used, and ends the process if it cannot.
_RESERVE = 2**27
_ROOT = Path("/")


class TooLarge(InputError):
    """Work that is refused for its size, which another way may be able to do."""


def fits(needed: float) -> bool:
    """Whether there is room for so many more bytes."""
    return needed < _TRIFLE or needed <= room()[0]


def require_memory(needed: float, work: str, remedy: str) -> None:
    """`work` is the subject of a sentence, and `remedy` says what would fit."""
    if not fits(needed):
        left, limit = room()
        raise TooLarge(f"{work} would take about {_size(needed)} of memory, and {limit} leaves {_size(left)}. {remedy}")


def room() -> tuple[float, str]:
    """The bytes that are left under the tightest limit, and that limit's name."""
    used = _figures("proc/self/status")
    limits = [(_physical(), "this machine"), *_own_limits(used)]
    limits += [(most - used.get("VmRSS", 0), "the container's limit") for most in _cgroup_limits()]
    left, limit = min(limits)
    return max(left, 0), limit


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _figures(name: str) -> dict[str, int]:
    """The sizes in one of Linux's tables, in bytes."""
    rows = (line.split() for line in _lines(_ROOT / name))
    return {row[0].rstrip(":"): 1024 * int(row[1]) for row in rows if row[2:] == ["kB"]}


def _physical() -> float:
    if (available := _figures("proc/meminfo").get("MemAvailable")) is not None:
        return available
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _own_limits(used: dict[str, int]) -> Iterator[tuple[float, str]]:
    # Windows has no such limits.
    with suppress(ImportError):
        import resource

        for kind, figure in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield most - used.get(figure, 0) - _RESERVE, "the process's limit (ulimit)"


def _cgroup_limits() -> Iterator[int]:
    """Those of the process's control group and of each above it, in either version of the layout."""
    for line in _lines(_ROOT / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            own = Path(group.lstrip("/"))
            for folder in own, *own.parents:
                yield from map(int, filter(str.isdigit, _lines(_ROOT / "sys/fs/cgroup" / mount / folder / name)))
