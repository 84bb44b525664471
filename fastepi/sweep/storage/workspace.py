"""The folder beside a result in which it is written, and from which it moves into place."""

import itertools
import os
import re
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from . import disk
from .journal import Journal

_NOTE = "fastepi.txt"
_NOTE_TEXT = "The unfinished work of a fastepi sweep. The same call resumes from it.\n"
_LOCK = "fastepi.lock"
_EARLIER = "earlier"  # the result that is being replaced
# A call's work is named by its token. The first release stored each chunk as an .npz file.
_WORK = re.compile(r"[0-9a-f]{32}(\.draft|\.journal|-\d+\.npz|-\d+\.tmp)|unfinished")


class Workspace:
    """The folder `<target>.parts`, with one call's draft and journal in it.

    `token` is the fingerprint of a call, so no other call can find its draft.
    """

    def __init__(self, target: Path, token: str) -> None:
        self.target = target
        self.folder = target.with_name(target.name + ".parts")
        self.draft = self.folder / f"{token}.draft"
        self.journal = Journal(self.folder / f"{token}.journal")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder, and remove it afterwards unless there is work in it to resume."""
        self._make_folder()
        lock = self._acquire_lock()
        try:
            (self.folder / _NOTE).write_text(_NOTE_TEXT)
            self._settle_swap()
            yield
        finally:
            with suppress(OSError):  # an error on the way here says more
                self._leave()
            lock.release()
            with suppress(OSError):
                self.folder.rmdir()

    def _make_folder(self) -> None:
        """Make the folder, or refuse one of that name that fastepi did not write.

        It is shut to others if the result that it will replace is.
        """
        is_private = self.target.exists() and not self.target.stat().st_mode & stat.S_IROTH
        with suppress(FileExistsError):
            self.folder.mkdir(mode=0o700 if is_private else 0o777)
        names = set(os.listdir(self.folder)) if self.folder.is_dir() else None
        if names is None or (names and not names & {_NOTE, _LOCK}):
            raise ValueError(
                f"out needs {str(self.folder)!r} for its unfinished work, but that exists and "
                "fastepi did not write it; move it, or choose another name"
            )
        (self.folder / _NOTE).touch()

    def _acquire_lock(self) -> filelock.BaseFileLock:
        """Lock the folder for this run and return the lock, or refuse if another run has it.

        The system drops a lock when its process dies. On a disk without locks the file's presence
        is the lock, and that outlives its process.
        """
        kind = filelock.FileLock if disk.can_lock(self.folder / _NOTE) else filelock.SoftFileLock
        lock = kind(self.folder / _LOCK)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise ValueError(
                f"out is {str(self.target)!r}, which another run is writing; wait for it to end, "
                "or choose another name. If that run is dead, as after a kill on a disk without "
                f"file locks, delete {str(lock.lock_file)!r} and call again to resume"
            ) from None
        return lock

    def _leave(self) -> None:
        """Remove a draft that has no chunk, and the folder's own files if no work is left."""
        self._settle_swap()
        if not self.journal.entries():
            self.discard()
        if not self._work():
            for name in (_NOTE, _LOCK):
                (self.folder / name).unlink(missing_ok=True)

    def _work(self) -> list[Path]:
        """Return the drafts and the journals in the folder, of any call."""
        return [path for path in self.folder.iterdir() if _WORK.fullmatch(path.name)]

    def work_of_other_calls(self) -> list[Path]:
        return [path for path in self._work() if path not in (self.draft, self.journal.path)]

    def discard(self) -> None:
        """Remove this call's work.

        The journal goes last, since it tells a later call that a result which is already in place
        needs no computing.
        """
        _remove(self.draft)
        _remove(self.journal.path)

    def publish(self) -> Path:
        """Put the finished draft in the place of the target, which is whole at every moment.

        If the system forbids that, the draft gets a free name beside it. Return where it is.
        """
        disk.force_to_disk(self.draft)
        if self.target.exists():
            disk.copy_permissions(self.target, self.draft)
        place = self.target
        try:
            self._replace_target()
        except PermissionError:
            self._settle_swap()
            names = (place.with_stem(f"{place.stem}-{k}") for k in itertools.count(2))
            place = next(name for name in names if not name.exists())
            self.draft.rename(place)
        disk.force_names_to_disk(place.parent)
        return place

    def _replace_target(self) -> None:
        """Move the draft onto the target: in one step, or in two where folders cannot swap."""
        if not self.target.is_dir():
            self.draft.replace(self.target)
        elif not disk.exchange(self.draft, self.target):
            self.target.rename(self.folder / _EARLIER)
            self.draft.rename(self.target)

    def clear(self) -> None:
        """Remove the work of every call on this path, which a finished result makes needless."""
        self._settle_swap()
        for path in self.work_of_other_calls():
            _remove(path)
        self.discard()

    def _settle_swap(self) -> None:
        """Undo a swap in two steps that was cut short, or finish one that was not."""
        earlier = self.folder / _EARLIER
        if earlier.exists() and not self.target.exists():
            earlier.rename(self.target)
        _remove(earlier)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
