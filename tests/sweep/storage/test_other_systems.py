"""What Windows and macOS do with files, imitated."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import xarray as xr
from cases import needs_posix, opened
from numpy.testing import assert_allclose

import fastepi as fe
from fastepi.sweep.storage import disk
from fastepi.sweep.storage.draft import Draft

pytestmark = pytest.mark.usefixtures("in_tmp_path")
decay = fe.model(states="x")(lambda x, k: k * x)


def run(k, out="a.nc"):
    return fe.simulate(decay(k=k), {"x": 1}, t_end=1, out=out)


@pytest.fixture
def as_on_windows(monkeypatch):
    """A file that is open cannot be replaced."""
    replace = Path.replace

    def unless_open(source, target):
        if str(Path(target).resolve()) in (file.path for file in psutil.Process().open_files()):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unless_open)


def test_an_earlier_result_is_let_go(as_on_windows):
    results = run(0.9), run(0.8).load(), run(0.7)
    assert_allclose([result.x[-1] for result in results], [0.9, 0.8, 0.7])


def test_a_file_that_is_open_is_found_out_before_the_work(as_on_windows, monkeypatch):
    run(0.9).close()
    monkeypatch.delattr(Draft, "add")
    with xr.open_dataset("a.nc"), pytest.raises(ValueError, match="a.nc.*it is open; close it"):
        run(0.8)
    assert os.listdir() == ["a.nc"]


def test_a_finished_result_is_never_thrown_away(as_on_windows, monkeypatch):
    run(0.9).close()
    held, add = [], Draft.add
    monkeypatch.setattr(
        Draft, "add", lambda *args: (held.append(xr.open_dataset("a.nc")), add(*args))
    )
    with pytest.warns(UserWarning, match="the result is in .*a-2.nc"):
        result = run(0.8)
    assert_allclose([result.x[-1], opened("a-2.nc").x[-1], held[0].x[-1]], [0.8, 0.8, 0.9])


def test_a_name_that_is_not_ascii():
    Path("épi 疫").mkdir()
    assert run(0.9, "épi 疫/é.nc").x[-1] == 0.9


@needs_posix
def test_windows_gives_the_library_a_short_name(monkeypatch):
    folder = Path("épi 疫").resolve()
    folder.mkdir()
    Path("EPI~1").symlink_to(folder)
    monkeypatch.setattr(disk, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(disk, "_short_name", lambda path: str(path).replace("épi 疫", "EPI~1"))
    assert run(0.9, folder / "a.nc").x[-1] == 0.9
    assert disk.for_a_c_library(folder / "a.nc") == (str(Path.cwd() / "EPI~1/a.nc"), None)


@needs_posix
@pytest.mark.parametrize("out", ["a.nc", "a.zarr"])
def test_macos_reaches_the_disk_before_and_after_the_rename(out, monkeypatch):
    flushed = []

    def flush(descriptor, command):
        flushed.append((os.path.samestat(os.fstat(descriptor), os.stat(".")), Path(out).exists()))

    own = vars(pytest.importorskip("fcntl")) | dict(F_FULLFSYNC=51, fcntl=flush)
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(**own))
    run(0.9, out)
    assert flushed[0] == (False, False) and flushed[-1] == (True, True)
