"""`out=`: write each chunk once, into a draft that then takes the place of the file.

The draft is laid out in full before the first chunk, so afterwards only values are written and a
kill cannot spoil its structure. A journal beside it lists each written chunk with a checksum, which
a resumed run checks. The finished draft is forced to disk and renamed, with the permissions of what
it replaces. Only Linux swaps two folders in one step; elsewhere the next call puts back a zarr
store that a kill has left between the two. `make soak` kills a sweep 100 times to check all this.
"""

import os
from pathlib import Path

import xarray as xr

from ...checks import brief, check_limit, warn
from .. import schedule
from ..chunks import Chunks
from ..cluster import Cluster
from ..job import Job
from ..limits import MAX_FILE_BYTES, check_chunk_count
from ..problems import Problems
from ..progress import Progress
from . import disk
from .draft import Draft
from .format import File
from .journal import identify
from .reader import LARGE_BYTES, close_earlier_results, keep_earlier_values, open_result
from .workspace import Workspace


def write(
    scheduler: schedule.Scheduler,
    job: Job,
    chunks: Chunks,
    progress: Progress,
    out: str | os.PathLike[str],
) -> tuple[xr.Dataset, Problems]:
    """Compute a job into the file `out`, or resume that, and return it with its cells' problems.

    The Dataset reads its values from the file when they are asked for.
    """
    path = _checked_path(out)
    kind = _kind_of_file(out)
    check_limit("the size of out in bytes", job.nbytes, MAX_FILE_BYTES, "save fewer times or cells")
    check_chunk_count(chunks.count)
    target = kind(path)
    identity = identify(job, chunks)
    workspace = Workspace(path, identity.token)
    with workspace.claimed():
        _check_replaceable(target)
        if identity.unread:
            warn(
                f"{str(path)!r} cannot resume if this run is interrupted: a function of yours "
                f"reads a {identity.unread}, whose values fastepi cannot compare with a later "
                "call's; read what you need from it into an array first",
                UserWarning,
            )
        draft = Draft(job, chunks, identity, kind(workspace.draft), workspace, progress)
        if not draft.is_in_place(target):
            _check_not_held(target)
            draft.begin_or_resume()
            schedule.run(scheduler, draft.job, chunks, draft.missing, draft.add, progress)
            progress.stage = "finishing the file"
            target = kind(_replace(target, workspace))
        tile = chunks.tile if _opens_with_dask(job, scheduler) else None
        dataset = open_result(target, draft.run, draft.job, tile)
        workspace.clear()
    return dataset, draft.problems


def _checked_path(out: str | os.PathLike[str]) -> Path:
    """Return `out` as an absolute path, or refuse one to which no result can be written."""
    if not isinstance(out, str | os.PathLike):
        raise TypeError(f"out is {brief(out)}; give a path that ends in .nc or .zarr")
    if Path(out).suffix.lower() not in (".nc", ".zarr") or "://" in str(out):
        raise ValueError(f"out is {str(out)!r}; give a local path that ends in .nc or .zarr")
    path = Path(out).expanduser().resolve()
    if not path.parent.is_dir():
        raise ValueError(f"out is {str(out)!r}, but its folder does not exist; make it first")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"out is {str(out)!r}, but its folder is read-only; choose another")
    return path


def _kind_of_file(out: str | os.PathLike[str]) -> type[File]:
    """Return the class for the format that the suffix names, if its library is installed."""
    if Path(out).suffix.lower() == ".nc":
        from .netcdf import NetCDFFile

        return NetCDFFile
    try:
        import zarr
    except ImportError:
        raise ValueError(
            f"out is {str(out)!r}, which needs zarr; install the cluster extra"
        ) from None
    if int(zarr.__version__.partition(".")[0]) < 3:
        raise ValueError(
            f"out is {str(out)!r}, which needs zarr 3 or later, and this is zarr "
            f"{zarr.__version__}; upgrade it, or write a .nc file"
        )
    from .zarr_store import ZarrStore

    return ZarrStore


def _check_replaceable(target: File) -> None:
    """Refuse a path that holds anything but an earlier result."""
    if target.path.exists() and not target.is_replaceable():
        raise ValueError(
            f"out is {str(target.path)!r}, which exists and holds something that fastepi did not "
            "write; move or delete it yourself, or choose another name"
        )


def _check_not_held(target: File) -> None:
    """Refuse a path that cannot be replaced even after this process has closed its results."""
    if disk.is_held(target.path):
        close_earlier_results(target)
    if disk.is_held(target.path):
        raise ValueError(
            f"out is {str(target.path)!r}, which cannot be replaced, most likely because it is "
            "open; close it, as with dataset.close(), or choose another name"
        )


def _replace(target: File, workspace: Workspace) -> Path:
    """Put the finished draft in the place of `target`, and return the path where it now is."""
    _check_replaceable(target)  # again, since the run may have taken days
    if target.path.exists() and not keep_earlier_values(target):
        warn(
            f"{str(target.path)!r} is replaced, and the Dataset that an earlier call returned for "
            "it is too large to keep in memory; do not use that one any more",
            UserWarning,
        )
    place = workspace.publish()
    if place != target.path:
        warn(
            f"{str(target.path)!r} cannot be replaced, most likely because it has been opened "
            f"meanwhile, so the result is in {str(place)!r}",
            UserWarning,
        )
    return place


def _opens_with_dask(job: Job, scheduler: schedule.Scheduler) -> bool:
    """Say whether the result should open as dask arrays, so that a mean does not load it whole.

    A cluster's workers may not see this disk, so there the caller reads the file itself.
    """
    on_cluster = isinstance(scheduler, Cluster) or schedule.in_cluster_task()
    return job.nbytes > LARGE_BYTES and not on_cluster
