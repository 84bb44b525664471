"""Changes to lists, dicts and iterators within the arms of an `if` on an unknown value.

Each arm's changes are noted and undone, so that the other arm starts where the first did.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from .library import undecided

UNJOINED = object()  # what has nothing in common in two arms
Changes: TypeAlias = dict[int, tuple[Any, Any]]  # by the id of each thing, it and its contents


class Turns(Iterator):
    """The iterator of a `for` loop. Over a range it can be set back."""

    def __init__(self, items: Iterable) -> None:
        self.position: Any = 0
        self._range = items if isinstance(items, range) else None
        self._items = iter(items)
        self._taken = 0

    def __next__(self) -> object:
        if self.position is UNJOINED or (self._range is None and self.position != self._taken):
            raise undecided("how often this loop turns")
        self.position += 1
        self._taken += 1
        if self._range is not None:
            return next(iter(self._range[self.position - 1 :]))
        return next(self._items)


def contents(thing: object) -> object:
    """Return a copy of what can be changed in `thing`, or None if nothing can."""
    if isinstance(thing, Turns):
        return thing.position
    if isinstance(thing, np.ndarray):
        return thing.tobytes()
    return thing.copy() if isinstance(thing, list | dict | set) else None


def _fill(thing: Any, items: Any) -> None:
    """Give `thing` these contents, in place."""
    if isinstance(thing, Turns):
        thing.position = items
        return
    thing.clear()
    (thing.extend if isinstance(thing, list) else thing.update)(items)


def _same(a: Any, b: Any) -> bool:
    """Say whether two contents hold the very same items."""
    if isinstance(a, dict):
        return list(a) == list(b) and _same(list(a.values()), list(b.values()))
    return list(map(id, a)) == list(map(id, b)) if isinstance(a, list) else a == b


class Journal:
    """Notes the changes within each open arm of an `if`, so that they can be undone and joined."""

    def __init__(self) -> None:
        self._arms: list[tuple[Changes, dict[int, Any]]] = []  # with the things made in each

    def made(self, thing: object) -> Any:
        """Return `thing`, after noting that it is new in this arm, and so needs no undoing."""
        if self._arms:
            self._arms[-1][1][id(thing)] = thing
        return thing

    def changing(self, thing: object, before: object = None) -> Any:
        """Return `thing`, after noting its contents.

        Call it before a change, or give those from `before`.
        """
        if not self._arms or id(thing) in self._arms[-1][0] or id(thing) in self._arms[-1][1]:
            return thing
        if isinstance(thing, list | dict | Turns):
            self._arms[-1][0][id(thing)] = thing, contents(thing) if before is None else before
        elif isinstance(thing, set | np.ndarray | Iterator):
            raise undecided(f"a change to this {type(thing).__name__}")
        return thing

    @contextmanager
    def watching(self, things: Iterable) -> Iterator[None]:
        """Note which of these things are changed by code that is not interpreted."""
        before = [(thing, contents(thing)) for thing in things] if self._arms else []
        yield
        for thing, items in before:
            is_opaque = isinstance(thing, Iterator) and not isinstance(thing, Turns)
            if is_opaque or not _same(items, contents(thing)):
                self.changing(thing, items)

    @contextmanager
    def arm(self) -> Iterator[Changes]:
        """Run one arm of an `if`, and undo its changes.

        What it yields then has the contents it left.
        """
        changes: Changes = {}
        self._arms.append((changes, {}))
        try:
            yield changes
        finally:
            for thing in self._arms.pop()[1].values():
                self.made(thing)
            for key, (thing, before) in changes.items():
                changes[key] = thing, contents(thing)
                _fill(thing, before)

    def join(self, yes: Changes, no: Changes, joined: Callable[[Any, Any], Any]) -> None:
        """Give each thing that either arm has changed the `joined` contents of both."""
        for key, (thing, _) in (yes | no).items():
            a, b = (arm[key][1] if key in arm else contents(thing) for arm in (yes, no))
            _fill(self.changing(thing), _joined_contents(a, b, joined))


def _joined_contents(a: Any, b: Any, joined: Callable[[Any, Any], Any]) -> object:
    """Return the items of a list or a dict after an `if`, from those in its two arms."""
    if not isinstance(a, list | dict):
        return a if a == b else UNJOINED
    keys = range(len(a)) if isinstance(a, list) else list(a)
    is_alike = len(a) == len(b) and (isinstance(a, list) or a.keys() == b.keys())
    items = [joined(a[key], b[key]) for key in keys] if is_alike else [UNJOINED]
    if any(item is UNJOINED for item in items):
        raise undecided(f"the length or the kinds of what this {type(a).__name__} holds")
    return items if isinstance(a, list) else dict(zip(keys, items, strict=True))
