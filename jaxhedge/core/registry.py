"""Classes by name. Each is imported only when it is asked for, which keeps start-up short."""

import pkgutil
from collections.abc import Iterator, Mapping, MutableMapping
from typing import TypeVar

ItemT = TypeVar("ItemT")


class Registry(MutableMapping[str, type[ItemT]]):
    """An ordered table of classes, each given as "module:Class" or as itself."""

    def __init__(self, places: Mapping[str, str | type[ItemT]]) -> None:
        self._places = dict(places)

    def __getitem__(self, kind: str) -> type[ItemT]:
        place = self._places[kind]
        if not isinstance(place, str):
            return place
        cls: type[ItemT] = pkgutil.resolve_name(place)
        self._places[kind] = cls
        return cls

    def is_loaded(self, kind: str) -> bool:
        return not isinstance(self._places[kind], str)

    def __setitem__(self, kind: str, cls: type[ItemT]) -> None:
        self._places[kind] = cls

    def __delitem__(self, kind: str) -> None:
        del self._places[kind]

    def __contains__(self, kind: object) -> bool:
        return kind in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
