"""Immutability for classes that are not dataclasses."""

from dataclasses import FrozenInstanceError
from typing import Self


class Frozen:
    """An attribute is set once, while the object is built. `cached_property` still works."""

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__ or hasattr(type(self), name):
            raise FrozenInstanceError(f"cannot assign to {name!r}: {type(self).__name__} objects are frozen")
        object.__setattr__(self, name, value)

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"cannot delete {name!r}: {type(self).__name__} objects are frozen")

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self
