"""Keep NumPy's BLAS and SciPy's from fighting for the cores.

Their wheels each carry an OpenBLAS, whose threads go on spinning after a call. Work that alternates between the two
then takes two or three times as long as on one thread. Where both share one library, nothing here has any effect.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from threading import Lock
from types import ModuleType
from typing import Any

import numpy
import scipy.linalg


class Pool:
    """The threads of the BLAS that came inside one package."""

    def __init__(self, package: ModuleType) -> None:
        self._folder = str(Path(package.__path__[0]).resolve())
        self._lock = Lock()
        self._holders = 0
        self._limit: Any = None

    @cached_property
    def _libraries(self) -> Any:
        from threadpoolctl import ThreadpoolController

        loaded = ThreadpoolController().select(user_api="blas")
        # A wheel keeps them in `numpy.libs`, or in `numpy/.dylibs`.
        return loaded.select(
            filepath=[own["filepath"] for own in loaded.info() if own["filepath"].startswith(self._folder)]
        )

    @contextmanager
    def on_one_thread(self) -> Iterator[None]:
        """The user's own setting comes back when the last caller, from any thread, has left."""
        with self._lock:
            if not self._holders:
                self._limit = self._libraries.limit(limits=1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limit.restore_original_limits()


NUMPY, SCIPY = Pool(numpy), Pool(scipy)
