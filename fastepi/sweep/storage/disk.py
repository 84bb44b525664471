"""What Linux, macOS and Windows each do in their own way with a file."""

import ctypes
import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path

_AT_FDCWD = -100  # Linux's constants for renameat2
_RENAME_EXCHANGE = 2
_LONGEST_PATH = 32_768  # characters, on Windows


def can_lock(path: Path) -> bool:
    """Say whether the disk that holds this file has file locks."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def force_to_disk(path: Path) -> None:
    """Make a file, or a folder with all that it holds, survive a power cut."""
    parts = [*path.rglob("*"), path] if path.is_dir() else [path]
    files = [part for part in parts if part.is_file()]
    for part in files:
        with part.open("r+b") as file:
            os.fsync(file.fileno())
            if part is files[-1]:  # this reaches all that was synced before it
                _empty_the_drives_cache(file.fileno())
    for folder in (part for part in parts if part.is_dir()):
        force_names_to_disk(folder)


def force_names_to_disk(folder: Path) -> None:
    """Make a rename in this folder survive a power cut. Windows, and some disks, cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
            _empty_the_drives_cache(descriptor)
        finally:
            os.close(descriptor)


def _empty_the_drives_cache(descriptor: int) -> None:
    """Make the drive write out its own cache, where `fsync` on macOS leaves the data.

    A network disk refuses this, and needs none.
    """
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined]


def exchange(a: Path, b: Path) -> bool:
    """Swap two folders in one step, if the system and the disk can, and say whether it was done.

    Python has no call for it.
    """
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if rename is None:
        return False
    return rename(_AT_FDCWD, bytes(a), _AT_FDCWD, bytes(b), _RENAME_EXCHANGE) == 0


def is_held(path: Path) -> bool:
    """Say whether a path cannot be replaced, as on Windows while any program has it open."""
    try:
        (path.rename if path.is_dir() else path.replace)(path)  # a no-op that needs the same right
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def for_a_c_library(path: Path) -> tuple[str, str | None]:
    """Return a spelling of `path` that a C library can open, and its encoding if it needs one.

    On Windows C takes the encoding of the user's language. Few characters are in that, but most
    disks also keep a short name in ASCII for each file.
    """
    if sys.platform != "win32" or str(path).isascii():
        return str(path), None
    short = (
        _short_name(path) if path.exists() else os.path.join(_short_name(path.parent), path.name)
    )
    if short.isascii():
        return short, None
    try:
        str(path).encode("mbcs")
    except UnicodeEncodeError:
        raise ValueError(
            f"out needs the file {str(path)!r}, but the netCDF library cannot spell that on this "
            "disk; choose a folder and a name in ASCII, or write a .zarr store"
        ) from None
    return str(path), "mbcs"


def _short_name(path: Path) -> str:
    """Return Windows' short (8.3) spelling of a path, or the path itself if it has none."""
    name = ctypes.create_unicode_buffer(_LONGEST_PATH)
    ctypes.windll.kernel32.GetShortPathNameW(str(path), name, len(name))  # type: ignore[attr-defined]
    return name.value or str(path)


def copy_permissions(earlier: Path, draft: Path) -> None:
    """Give a draft the owner, the mode and the access lists of the result that it replaces.

    Within a store, a file or folder gets those of its namesake, or else of one of its kind.
    """
    of_its_kind = {path.is_dir(): path for path in earlier.glob("*")}
    for path in [*draft.rglob("*"), draft]:
        source = earlier / path.relative_to(draft)
        source = source if source.exists() else of_its_kind[path.is_dir()]
        status = source.stat()
        for owner in ((status.st_uid, -1), (-1, status.st_gid)) if hasattr(os, "chown") else ():
            with suppress(OSError):  # only root may give a file away
                os.chown(path, *owner)
        with suppress(OSError):  # some disks have no modes
            shutil.copystat(source, path)
            os.utime(path)
            if path.stat().st_gid != status.st_gid:  # another group must not inherit the rights
                path.chmod(status.st_mode & ~stat.S_IRWXG)
