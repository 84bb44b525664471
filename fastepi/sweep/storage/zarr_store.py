"""A result as a zarr store, with a file for each tile of each variable."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import zarr

from ..job import Job, Piece
from .format import Manifest, Selection, digest, replaced
from .labels import stored_coordinates, variable_attributes

_MANIFEST = ".fastepi"  # a file of JSON
# Tiles, what a kill leaves of one, the manifest, and what macOS puts in any folder that it shows.
_LEFT_OUT = re.compile(r"[\d.]+|.*\.partial|\.fastepi|\.DS_Store")
_FORMAT = 2  # the one whose consolidated metadata every reader knows


class ZarrStore:
    """A result in a zarr folder. `format.File` says what each method must do."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._writing: dict[str, zarr.Array] = {}

    def create(self, job: Job, tile: tuple[int, ...], run: str) -> None:
        """Write the coordinates, an empty array for each variable, and last the manifest."""
        self._check_case([*job.coords, *job.variables])
        coordinates = stored_coordinates(job)
        # With no compressor in their encoding, they can be saved again in either of zarr's formats.
        encoding = {name: {"compressors": None} for name in coordinates.variables}
        coordinates.to_zarr(self.path, zarr_format=_FORMAT, consolidated=False, encoding=encoding)
        group = zarr.open_group(self.path, mode="r+", zarr_format=_FORMAT)
        for name, variable in job.variables.items():
            attrs = variable_attributes(job, name) | {"_ARRAY_DIMENSIONS": variable.dims}
            group.create_array(
                name,
                shape=job.shape(name),
                chunks=job.tile_shape(name, tile),
                dtype=variable.dtype,
                fill_value=np.nan if variable.dtype.kind == "f" else None,
                compressors=None,  # floats hardly compress
                attributes={key: np.asarray(x).tolist() for key, x in attrs.items()},
            )
        group.attrs.update(job.attrs)
        zarr.consolidate_metadata(self.path, zarr_format=_FORMAT)
        manifest = Manifest([entry.name for entry in self.path.iterdir()], run, self._layout())
        (self.path / _MANIFEST).write_text(json.dumps(manifest._asdict()))

    def _check_case(self, names: list[str]) -> None:
        """Refuse two names that differ only in case, if this disk cannot tell them apart.

        Each name is a folder, and most disks of macOS and Windows take `I` and `i` for one.
        """
        first: dict[str, str] = {}
        for name in names:
            other = first.setdefault(name.casefold(), name)
            if other != name and _ignores_case(self.path.parent):
                raise ValueError(
                    f"out is a zarr store on a disk that cannot tell {other!r} from {name!r}; "
                    "rename one of them, or write a .nc file"
                )

    def write(self, pieces: Mapping[str, Piece]) -> None:
        for name, piece in pieces.items():
            self._for_writing(name)[piece.where] = piece.values

    def read(self, name: str, where: Selection, run: str) -> np.ndarray:
        """Return a part of a variable, or raise an error if the store is not that of `run`."""
        try:
            array = zarr.open_array(self.path / name, mode="r", zarr_format=_FORMAT)
            return np.asarray(array.oindex[where] if where else array[()])
        finally:  # only afterwards is it certain whose values these were
            manifest = self.manifest()
            if manifest is None or manifest.run != run:
                raise replaced(self.path)

    def _for_writing(self, name: str) -> zarr.Array:
        """Return a variable's array, opened once and set to store every tile."""
        if name not in self._writing:
            opened = zarr.open_array(self.path / name, mode="r+", zarr_format=_FORMAT)
            config = {"write_empty_chunks": True}  # a tile of NaN or 0 is a result like any other
            configured = zarr.AsyncArray(opened.metadata, opened.store_path, config)
            self._writing[name] = zarr.Array(configured)
        return self._writing[name]

    def manifest(self) -> Manifest | None:
        """Return the store's manifest, or None. That of the earliest stores is only a list."""
        try:
            written = json.loads((self.path / _MANIFEST).read_text())
            return Manifest(written, None) if isinstance(written, list) else Manifest(**written)
        except (OSError, ValueError, TypeError):
            return None

    def is_replaceable(self) -> bool:
        """Say whether the store is a result to which nothing has been added."""
        manifest = self.manifest()
        if manifest is None:
            return False
        names = {entry.name for entry in self.path.iterdir()} - {_MANIFEST}
        try:
            attrs = json.loads((self.path / ".zattrs").read_bytes())
            return manifest.covers(names, attrs, self._layout())
        except (OSError, ValueError):
            return False

    def _layout(self) -> str:
        """Hash the shapes and the attributes, and the names of all files that are no tile."""
        files = (path for path in self.path.rglob("*") if not _LEFT_OUT.fullmatch(path.name))
        return digest(
            {
                path.relative_to(self.path).as_posix(): path.name in (".zarray", ".zattrs")
                and json.loads(path.read_bytes())
                for path in files
            }
        )

    def hold_open(self) -> None:
        """Do nothing, since a folder cannot be held open."""

    def close(self) -> None:
        self._writing.clear()


def _ignores_case(folder: Path) -> bool:
    """Say whether the disk finds this folder under its name in the other case too."""
    return folder.with_name(folder.name.swapcase()).exists()
