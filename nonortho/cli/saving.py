"""Write files so that a failed run leaves what was there."""

import io
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from uuid import uuid4

from derive.base.errors import InputError, listing

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def require_writable(paths: Iterable[Path], inputs: Iterable[str]) -> None:
    """Find out before the work, and not after it."""
    read = [name for name in inputs if os.path.isfile(name)]
    targets: set[str] = set()
    for path in paths:
        target = os.path.realpath(path)
        if os.path.isdir(target):
            raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
        if not os.path.isdir(os.path.dirname(target)) and not os.path.exists(path):
            raise InputError(f"Cannot write {path}: its folder does not exist. Create the folder first.")
        if os.path.isfile(target) and any(os.path.samefile(target, name) for name in read):
            raise InputError(f"{path} is the input, and writing it would lose the data. Name another file.")
        if target in targets:
            raise InputError(f"{path} is named for two outputs. Give each its own file.")
        targets.add(target)


def require_plottable(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.suffix.lower() not in _PLOT_SUFFIXES:
            raise InputError(f"A plot's file ends in {listing(_PLOT_SUFFIXES, last='or')}, but {path} does not.")
        try:
            import matplotlib
        except ImportError:
            raise InputError("Plots need Matplotlib: `pip install matplotlib`, or install the extra `plot`.") from None
        matplotlib.use("agg")


def picture(figure: Any, path: Path) -> bytes:
    from matplotlib import pyplot

    image = io.BytesIO()
    figure.savefig(image, format=path.suffix.lower()[1:], dpi=150)
    pyplot.close(figure)
    return image.getvalue()


def save(files: Mapping[Path, bytes]) -> None:
    """No file is replaced until all have been written in full beside their places."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            if path.exists() and not path.is_file():
                path.write_bytes(content)
                continue
            drafts[path] = path.resolve().with_name(f".{uuid4().hex}.tmp")
            drafts[path].write_bytes(content)
            if path.exists():
                # Renaming would replace even a file that is write-protected.
                path.open("ab").close()
                shutil.copymode(path, drafts[path])
        for path, draft in drafts.items():
            draft.replace(path.resolve())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name another file.") from None
    finally:
        for draft in filter(os.path.exists, drafts.values()):
            draft.unlink()
