"""Changes to lists, dicts and iterators within the arms of an `if` on an unknown value.

Only the run will know such a condition, so both *arms*, or branches, are followed. Each arm's
changes are noted and undone, so that the other arm starts where the first did. Afterwards the two
are *joined*: each item becomes a choice between its two values. `undecided(what)` is the error for
something that cannot be such a choice.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from .library import undecided

UNJOINED = object()  # stands for a value that differs between two arms, and cannot be a choice
Changes: TypeAlias = dict[int, tuple[object, object]]  # from id(thing) to (thing, its contents)


class Turns(Iterator):
    """The iterator of a `for` loop. Over a range it can be set back.

    `position` counts the items that it has given. The `Journal` may set that back, or to `UNJOINED`
    if two arms have taken different numbers of items.
    """

    def __init__(self, items: Iterable) -> None:
        self.position: Any = 0
        self._range = items if isinstance(items, range) else None
        self._items = iter(items)
        self._taken = 0

    def __next__(self) -> object:
        """Return the next item. Raise if the position is unknown, or was set back in no range."""
        if self.position is UNJOINED or (self._range is None and self.position != self._taken):
            raise undecided("how often this loop turns")
        self.position += 1
        self._taken += 1
        if self._range is not None:
            return next(iter(self._range[self.position - 1 :]))
        return next(self._items)


def contents(thing: object) -> object:
    """Return a copy of what can be changed in `thing`, or None if it is of no kind that is watched.

    That is a loop's position, the bytes of an array, or a shallow copy of a list, a dict or a set.
    """
    if isinstance(thing, Turns):
        return thing.position
    if isinstance(thing, np.ndarray):
        return thing.tobytes()
    return thing.copy() if isinstance(thing, list | dict | set) else None


def _fill(thing: Any, items: Any) -> None:
    """Put `items`, as `contents` gives them, into a list, a dict or a `Turns`, in place."""
    if isinstance(thing, Turns):
        thing.position = items
        return
    thing.clear()
    (thing.extend if isinstance(thing, list) else thing.update)(items)


def _same(a: object, b: Any) -> bool:
    """Say whether two results of `contents` are equal, with the very same objects as items."""
    if isinstance(a, dict):
        return list(a) == list(b) and _same(list(a.values()), list(b.values()))
    return list(map(id, a)) == list(map(id, b)) if isinstance(a, list) else a == b


class Journal:
    """Notes the changes within each open arm of an `if`, so that they can be undone and joined."""

    def __init__(self) -> None:
        # For each open arm, with the innermost last: what it has changed, with the contents from
        # before that, and what it has made. Both are by id.
        self._arms: list[tuple[Changes, dict[int, object]]] = []

    def made(self, thing: object) -> object:
        """Return `thing`, after noting that it is new in this arm, and so needs no undoing."""
        if self._arms:
            self._arms[-1][1][id(thing)] = thing
        return thing

    def changing(self, thing: object, before: object = None) -> Any:
        """Return `thing`, after noting its contents so that the innermost arm can restore them.

        Call it before a change, or else give the earlier contents as `before`. It notes nothing
        outside an arm, or if this arm has made or noted the thing. It raises for a set, a NumPy
        array or a plain iterator, whose changes cannot be undone and joined.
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
        """Note which of these things are changed by the code within `with`, which Python runs.

        A plain iterator does not show whether it has moved, so it counts as changed.
        """
        before = [(thing, contents(thing)) for thing in things] if self._arms else []
        yield
        for thing, items in before:
            is_opaque = isinstance(thing, Iterator) and not isinstance(thing, Turns)
            if is_opaque or not _same(items, contents(thing)):
                self.changing(thing, items)

    @contextmanager
    def arm(self) -> Iterator[Changes]:
        """Note the changes of the one arm of an `if` that runs within `with`, and then undo them.

        It yields a dict. After the `with`, that has each changed thing, with the contents that the
        arm left in it.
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

    def join(self, yes: Changes, no: Changes, joined: Callable[[object, object], object]) -> None:
        """Give each thing that either arm has changed the contents that it has after the `if`.

        `yes` and `no` are the changes of the two arms. `joined(a, b)` returns the one value of an
        item that is a in the first arm and b in the second, or `UNJOINED`.
        """
        for key, (thing, _) in (yes | no).items():
            a, b = (arm[key][1] if key in arm else contents(thing) for arm in (yes, no))
            _fill(self.changing(thing), _joined_contents(a, b, joined))


def _joined_contents(a: Any, b: Any, joined: Callable[[object, object], object]) -> object:
    """Return the contents of a thing after an `if`, from its contents a and b in the two arms.

    A list or a dict gets `joined(item_of_a, item_of_b)` for each item. That raises if the lengths
    or keys differ, or if an item is `UNJOINED`. A loop's position is kept if equal, and else
    `UNJOINED`.
    """
    if not isinstance(a, list | dict):
        return a if a == b else UNJOINED
    keys = range(len(a)) if isinstance(a, list) else list(a)
    is_alike = len(a) == len(b) and (isinstance(a, list) or a.keys() == b.keys())
    items = [joined(a[key], b[key]) for key in keys] if is_alike else [UNJOINED]
    if any(item is UNJOINED for item in items):
        raise undecided(f"the length or the kinds of what this {type(a).__name__} holds")
    return items if isinstance(a, list) else dict(zip(keys, items, strict=True))
