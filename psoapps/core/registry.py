"""Lazy tables of what is built in, so that listing it imports none of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Generic, TypeVar, cast

from psoapps.core.errors import InputError, unknown

Item = TypeVar("Item")


@dataclass(frozen=True)
class Listing:
    summary: str
    path: str  # "package.module:attribute"
    # For a problem whose points have file formats of their own: a function that takes a path and
    # the settings, and returns the problem and the point, or None for an ordinary point file.
    point_reader: str = ""


@dataclass(frozen=True)
class Registry(Generic[Item]):
    kind: str
    entries: Mapping[str, Listing]

    def load(self, name: str) -> Item:
        if name not in self.entries:
            raise InputError(unknown(self.kind, name, self.entries))
        return cast(Item, resolve_name(self.entries[name].path))
