"""Finding the classes that a members table can name."""

from collections.abc import Callable, Iterator
from typing import TypeVar, cast

Family = TypeVar("Family", bound=type)


def named_families(base: Family, name_of: Callable[[Family], str | None]) -> dict[str, Family]:
    """The descendants of `base` to which `name_of` gives a name.

    A built-in class keeps its name whatever else is defined, so a table means the same in every
    program. Among other classes the later wins, as when a notebook's cell is run again.
    """
    found: dict[str, Family] = {}
    for family in _descendants(base):
        name = name_of(family)
        if name and not (name in found and is_built_in(found[name])):
            found[name] = family
    return found


def is_built_in(family: type) -> bool:
    """Whether this package defines the class."""
    return family.__module__.partition(".")[0] == __name__.partition(".")[0]


def _descendants(parent: Family) -> Iterator[Family]:
    for child in cast(list[Family], parent.__subclasses__()):
        yield child
        yield from _descendants(child)
