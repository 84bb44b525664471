"""What each file format must do, so that a result can be filled in place, chunk by chunk."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ..job import Job, Piece

Selection: TypeAlias = tuple[slice | int | np.ndarray, ...]  # along each dimension by itself


class Manifest(NamedTuple):
    """Marks a result as fastepi's.

    Attributes would not do, since xarray copies those into the files that users make from it.
    """

    holds: list[str]  # the names in it when it was written
    run: str | None  # unique to the run that wrote it; the earliest files have none
    layout: str | None = None  # the `digest` of its shapes and attributes; they lack this too

    def covers(self, names: Iterable[str], attrs: Iterable[str], layout: str) -> bool:
        """Say whether a file that now has these names, attributes and layout has gained nothing."""
        are_ours = all(name.startswith("fastepi_") or name == "coordinates" for name in attrs)
        return are_ours and set(names) <= set(self.holds) and self.layout in (None, layout)


def digest(layout: object) -> str:
    """Hash the description of a file, which is made of what JSON holds and of NumPy's arrays."""
    text = json.dumps(layout, sort_keys=True, default=lambda x: np.asarray(x).tolist())
    return hashlib.sha256(text.encode()).hexdigest()


class File(Protocol):
    """A result at one path. It can be pickled, and nothing is opened until it is needed."""

    path: Path

    def __init__(self, path: Path) -> None: ...

    def create(self, job: Job, tile: tuple[int, ...], run: str) -> None:
        """Write all but the values of the job's variables."""

    def write(self, pieces: Mapping[str, Piece]) -> None:
        """Store one chunk's values. A kill during this may spoil them, and nothing else."""

    def read(self, name: str, where: Selection, run: str) -> np.ndarray:
        """Return a part of a variable, or raise `replaced` if the file is not that of `run`."""

    def manifest(self) -> Manifest | None:
        """Return the file's manifest, or None if it has none or cannot be read."""

    def is_replaceable(self) -> bool:
        """Say whether replacing the file would lose nothing but an earlier result."""

    def hold_open(self) -> None:
        """If the format allows, go on reading this file even if another takes its path."""

    def close(self) -> None: ...


def replaced(path: Path) -> OSError:
    """Return the error for reading a Dataset whose file is gone, or is now another run's."""
    return OSError(
        f"{str(path)!r} has been replaced or removed since this Dataset was returned for it; "
        "use the later run's Dataset, or call .load() on a result before reusing its path"
    )
