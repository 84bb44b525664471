"""An unfinished result: begin it or take it up again, and add chunks to it."""

import shutil
import uuid
from dataclasses import dataclass, field

from ...checks import warn
from ...memory import in_words
from ...results import Result
from ..chunks import MOST_PADDING, Chunks
from ..job import Job
from ..problems import Problems, merged, problems_of
from ..progress import Progress
from .format import File
from .journal import Entry, Header, Identity, Journal, checksum
from .workspace import Workspace


@dataclass
class Draft:
    """The file that a call is filling, and the journal's entries for the chunks `stored` in it."""

    job: Job
    chunks: Chunks
    identity: Identity
    file: File
    workspace: Workspace
    progress: Progress
    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    stored: dict[int, Entry] = field(default_factory=dict)

    @property
    def missing(self) -> list[int]:
        """Return the numbers of the chunks that are still to be computed."""
        return [number for number in range(self.chunks.count) if number not in self.stored]

    @property
    def problems(self) -> Problems:
        return merged(entry.problems for entry in self.stored.values())

    def is_in_place(self, target: File) -> bool:
        """Say whether `target` is this call's result, as after a kill just when it had finished."""
        if not self._take_up(target):
            return False
        self.stored = self.workspace.journal.entries()
        return True

    def begin_or_resume(self) -> None:
        """Take up the intact chunks of this same call's earlier run, or else begin a new file."""
        if self._take_up(self.file):
            self._find_intact_chunks()
            self._check_space()
            return
        if reason := self._why_not_resumed():
            warn(f"{str(self.workspace.target)!r} is started afresh: {reason}", UserWarning)
        self.workspace.discard()
        self._check_space()
        self._create()
        self.workspace.journal.begin(Header(self.run, self.identity.parts, self.job.call.seed))

    def add(self, number: int, result: Result) -> None:
        """Write a chunk's values to the file, and only then enter it in the journal."""
        chunk = self.chunks.slices(number)
        pieces = self.job.pieces(chunk, result)
        problems = problems_of(self.job, chunk, result)
        entry = Entry(number, checksum(piece.values for piece in pieces.values()), problems)
        self.file.write(pieces)
        self.workspace.journal.add(entry)
        self.stored[number] = entry
        self.progress.advance(number, self.chunks.share(number))

    def _take_up(self, file: File) -> bool:
        """Carry on the journal's run if this call began it and it wrote `file`; say whether so."""
        header = self.workspace.journal.header()
        if header is None or header.parts != self.identity.parts:
            return False
        manifest = file.manifest()
        if manifest is None or manifest.run != header.run:
            return False
        self.run, self.job = header.run, self.job.with_drawn_seed(header.seed)
        return True

    def _create(self) -> None:
        """Lay out the empty file, and turn the libraries' errors into one that names `out`."""
        try:
            self.file.create(self.job, self.chunks.tile, self.run)
        except (RuntimeError, AttributeError, TypeError, KeyError) as error:  # the libraries' kinds
            raise ValueError(
                f"out is {str(self.workspace.target)!r}, which cannot hold this result ({error}); "
                "check that the disk and your quota have space for a file of "
                f"{in_words(self.job.nbytes)}, and the names and the labels of its axes"
            ) from error

    def _find_intact_chunks(self) -> None:
        """Count as stored the journal's chunks that read back right, and warn of the others."""
        self.progress.stage = "checking stored chunks"
        entries = self.workspace.journal.entries()
        try:
            for number, entry in entries.items():
                if self._is_intact(entry):
                    self.stored[number] = entry
                    self.progress.advance(number, self.chunks.share(number), reused=True)
        finally:
            self.file.close()
        self.progress.stage = ""
        if damaged := len(entries) - len(self.stored):
            warn(
                f"{damaged} of the {len(entries)} chunks stored for {str(self.workspace.target)!r} "
                "are damaged, and are computed again",
                UserWarning,
            )

    def _is_intact(self, entry: Entry) -> bool:
        """Say whether a chunk's values in the file still have the checksum of its entry."""
        try:
            places = self.job.places(self.chunks.slices(entry.number))
            values = (self.file.read(name, where, self.run) for name, where in places.items())
            return checksum(values) == entry.checksum
        except (OSError, RuntimeError, ValueError):
            return False

    def _why_not_resumed(self) -> str:
        """Return why the stored work cannot be used, for a warning.

        It is empty if there is no stored work to speak of, or if the user has been told already.
        """
        if self.identity.unread:
            return ""
        folder = repr(self.workspace.folder.name)
        if self.workspace.journal.entries():
            return f"its unfinished work in {folder} is damaged"
        others = self.workspace.work_of_other_calls()
        if not others:
            return ""
        headers = [Journal(path).header() for path in others if path.suffix == ".journal"]
        differences = [self.identity.differences(header.parts) for header in headers if header]
        nearest = min(differences, key=len, default=self.identity.differences({}))
        listed = ", and in ".join(nearest)
        return (
            f"the unfinished work in {folder} is of a call that differs in {listed}. "
            "That work is kept until a run on this path finishes"
        )

    def _check_space(self) -> None:
        """Refuse to go on if the disk has no room for the chunks that are not yet stored."""
        stored = sum(self.job.chunk_bytes(self.chunks.slices(number)) for number in self.stored)
        needed = MOST_PADDING * (self.job.nbytes - stored)
        free = shutil.disk_usage(self.workspace.folder).free
        if needed > free:
            raise ValueError(
                f"out needs {in_words(needed)} of free disk space, and {in_words(free)} is free; "
                "save fewer times or cells, or make room: "
                f"{self.workspace.folder.name} may hold the work of abandoned calls"
            )
