"""Which chunks of an unfinished result are written, and which call they belong to.

A journal is a file of JSON lines: a header, then an entry for each chunk. Nothing is forced to disk
as it goes. Instead an entry counts only if the stored values still have its checksum.
"""

import json
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...batch import functions
from ...compiler.source.fingerprint import examine, fingerprint
from ...parameters.calls import one_at_a_time
from ..chunks import Chunks
from ..job import Job
from ..problems import Problems
from .labels import stored_coordinates

_OWN_CODE = "fastepi's own code"
_LIBRARIES = "numba", "numpy", "pandas", "scipy", "xarray"  # their code counts by its name alone


class Identity(NamedTuple):
    """Everything that could change an unfinished result, in parts that a message can name."""

    parts: dict[str, str]  # a fingerprint of each
    unread: str  # the kind of an object whose values could not be read, if any

    @property
    def token(self) -> str:
        """Return one fingerprint of all the parts, which names the call's draft and journal.

        Calls that can never resume share one, so that their drafts do not pile up.
        """
        return fingerprint(None if self.unread else self.parts)

    def differences(self, parts: dict[str, str]) -> list[str]:
        """Return the names of the parts in which another call differs from this one."""
        changed = [name for name, digest in self.parts.items() if parts.get(name) != digest]
        return [_OWN_CODE] if _OWN_CODE in changed else changed  # that one is in all the others


def identify(job: Job, chunks: Chunks) -> Identity:
    """Fingerprint all that a job's stored values depend on, so that only the same call resumes."""
    job = job.with_drawn_seed(0)  # a run that resumes takes the seed of the first
    with one_at_a_time():  # this reads the files that the user's functions read
        model = examine([job.call.plan])
    values = functions.checksum(job.call.plan, job.call.t_end)
    parts = {
        _OWN_CODE: examine([]),
        "the model, its numbers, or what its functions read": model,
        "the values of its functions of time": examine([values]),
        "the libraries' versions": examine([sys.version_info[:2], *map(version, _LIBRARIES)]),
        "the verb's arguments": examine([job.compute, list(job.variables), job.attrs]),
        "the coordinates": examine([stored_coordinates(job)]),
        "the chunks": examine([chunks.tile, chunks.lengths]),
    }
    return Identity(
        parts={name: part.digest for name, part in parts.items()},
        unread=next((part.unread for part in parts.values() if part.unread), ""),
    )


class Header(NamedTuple):
    """The first line of a journal, which says which run and which call it belongs to."""

    run: str  # as in the manifest of the file
    parts: dict[str, str]  # of the call's Identity
    seed: int | None = None


class Entry(NamedTuple):
    """A line of a journal, which says that one chunk has been written."""

    number: int
    checksum: int
    problems: Problems  # for the call's one warning


class Journal:
    """The file that lists the chunks of a draft as they are written."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def begin(self, header: Header) -> None:
        self.path.write_text(json.dumps(header._asdict()))

    def add(self, entry: Entry) -> None:
        with self.path.open("a") as file:
            file.write("\n" + json.dumps(entry._asdict()))  # the line before may be cut short

    def header(self) -> Header | None:
        """Return the journal's header, or None if that is missing or damaged."""
        with suppress(OSError, ValueError, TypeError), self.path.open("rb") as file:
            return Header(**json.loads(file.readline()))
        return None

    def entries(self) -> dict[int, Entry]:
        """Return the latest entry of each chunk, by its number."""
        entries = {}
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            for line in file:
                with suppress(ValueError, TypeError):  # the header, or a damaged line
                    entry = Entry(**json.loads(line))
                    entries[entry.number] = entry
        return entries


def checksum(arrays: Iterable[np.ndarray]) -> int:
    """Return the sum of the arrays' 32-bit words.

    It cannot wrap round, so any value that was lost and reads as 0 lowers it, and it is three times
    as quick as a CRC.
    """
    total = 0
    for array in arrays:
        words = array.ravel().view(np.uint32 if array.itemsize >= 4 else np.uint8)
        total += int(words.sum(dtype=np.uint64))
    return total
