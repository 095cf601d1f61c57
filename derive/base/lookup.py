"""Read-only mappings that find a key as users write it: a term in any order, a level by its text."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, Generic, NoReturn, TypeVar

from derive.base.errors import unknown

V = TypeVar("V")
Spelling = Callable[[object], Hashable]


def term_spelling(key: object) -> Hashable:
    """`B:A` is `A:B`. A tuple of terms, such as (source, component), is matched place by place."""
    if isinstance(key, tuple):
        return tuple(map(term_spelling, key))
    return frozenset(factor.strip().strip("`") for factor in str(key).split(":"))


def label_spelling(key: object) -> Hashable:
    """`2` is `"2"`. A cell of one factor may be written without its tuple."""
    return tuple(map(str, key if isinstance(key, tuple | list) else (key,)))


class Lookup(Mapping[Any, V], Generic[V]):
    """A frozen mapping. A key that is not there raises an InputError that lists the keys."""

    def __init__(self, entries: Mapping[Any, V], spelling: Spelling = term_spelling, kind: str = "entry") -> None:
        self._entries = entries
        self._spelling = spelling
        self._kind = kind

    @cached_property
    def _keys_by_spelling(self) -> dict[Hashable, Any]:
        return {self._spelling(key): key for key in self._entries}

    def resolve(self, key: object) -> Any:
        """The stored key that `key` stands for."""
        if isinstance(key, str) and key in self._entries:
            return key
        try:
            return self._keys_by_spelling[self._spelling(key)]
        except KeyError:
            raise unknown(self._kind, key, self._entries) from None

    def __getitem__(self, key: object) -> V:
        return self._entries[self.resolve(key)]

    def __contains__(self, key: object) -> bool:
        return self._spelling(key) in self._keys_by_spelling

    def __iter__(self) -> Iterator[Any]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(dict(self._entries))


class LookupDict(Lookup[V], dict[Any, V]):  # type: ignore[misc]
    """One that is a dict too, because pandas and json take no other mapping for one."""

    def __init__(self, entries: Mapping[Any, V], spelling: Spelling, kind: str) -> None:
        dict.__init__(self, entries)
        Lookup.__init__(self, entries, spelling, kind)

    def __reduce__(self) -> tuple[object, ...]:
        return LookupDict, (self._entries, self._spelling, self._kind)

    def _refuse(self, *args: object, **keywords: object) -> NoReturn:
        raise TypeError("A result cannot be changed. For a copy that can, use dict(…).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def by_term(entries: Mapping[Any, V], kind: str = "source") -> Lookup[V]:
    """Keyed by the names of sources or components, or by tuples of them."""
    return _lookup(entries, term_spelling, kind)


def by_label(entries: Mapping[Any, V], kind: str = "level") -> Lookup[V]:
    """Keyed by level labels, or by cells."""
    return _lookup(entries, label_spelling, kind)


def _lookup(entries: Mapping[Any, V], spelling: Spelling, kind: str) -> Lookup[V]:
    return (LookupDict if isinstance(entries, dict) else Lookup)(entries, spelling, kind)


class Deferred(Mapping[Any, V], Generic[V]):
    """A mapping whose values are worked out when first asked for."""

    def __init__(self, keys: Iterable[Hashable], compute: Callable[[Any], V]) -> None:
        self._keys = dict.fromkeys(keys)
        self._compute = compute
        self._values: dict[Hashable, V] = {}

    def __getitem__(self, key: Hashable) -> V:
        if key not in self._keys:
            raise KeyError(key)
        if key not in self._values:
            self._values[key] = self._compute(key)
        return self._values[key]

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)
