"""An interrupted run resumes, a changed one does not, and either way the user is told."""

import errno
import signal
import sqlite3
import sys
import time
from contextlib import closing, nullcontext
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from cases import (
    ECO_START,
    ecoepi,
    needs_posix,
    opened,
    python,
    same_bits,
    start_python,
    stored_chunks,
)

import fastepi as fe
from fastepi.sweep.storage import disk
from fastepi.sweep.storage.draft import Draft
from fastepi.sweep.storage.workspace import Workspace

pytestmark = pytest.mark.usefixtures("in_tmp_path")
both_formats = pytest.mark.parametrize("out", ["result.nc", "result.zarr"])
BETA0 = fe.axis("beta0", np.linspace(0.1, 3, 12))
GAIN = 1.0


def sweep(model=None, h=(0.5, 1), **options):
    """It has six chunks."""
    return fe.simulate(model or ecoepi(BETA0), ECO_START, h=h, t_end=20, chunks=4, **options)


@pytest.fixture
def saves(monkeypatch):
    """The chunks stored so far. The disk is full once there are `saves.room` of them."""

    class Saves(list):
        room = np.inf

    stored, add = Saves(), Draft.add

    def limited(self, number, result):
        if len(stored) >= stored.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        stored.append(number)
        add(self, number, result)

    monkeypatch.setattr(Draft, "add", limited)
    return stored


def interrupt(saves, model=None, **options):
    """Leave the first three chunks stored."""
    saves.room = 3
    with pytest.raises(OSError, match="No space"), dask.config.set(scheduler=in_order):
        sweep(model, **options)
    saves.room = np.inf


def in_order(graph, keys, **options):
    """A user's own scheduler, which makes no callbacks."""
    return [graph[key][0]() for key in keys]


@both_formats
def test_a_full_disk_keeps_the_old_result_and_the_run_resumes(out, saves):
    earlier = sweep(ecoepi(), out=out).load()
    saves.clear()
    saves.room = 4
    with pytest.raises(OSError, match="No space"):
        sweep(out=out)
    same_bits(opened(out), earlier)
    saves.room = np.inf
    same_bits(sweep(out=out), sweep())
    assert sorted(saves) == list(range(6))


@both_formats
@pytest.mark.parametrize("step", ["publish", "clear"])
def test_a_failure_at_the_very_end_loses_no_work(out, step, saves, monkeypatch, in_tmp_path):
    earlier = sweep(ecoepi(), out=out).load()
    saves.clear()
    with monkeypatch.context() as patch:
        patch.setattr(Workspace, step, lambda self: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            sweep(out=out)
    same_bits(opened(out), earlier if step == "publish" else sweep())
    same_bits(sweep(out=out), sweep())
    assert len(saves) == 6 and [path.name for path in in_tmp_path.iterdir()] == [out]


def test_a_swap_in_two_steps_that_was_cut_short_is_undone(saves, monkeypatch):
    monkeypatch.setattr(disk, "exchange", lambda a, b: False)
    sweep(ecoepi(), out="a.zarr")
    earlier = sweep(out="a.zarr").load()
    saves.clear()
    interrupt(saves, ecoepi(BETA0, mu=0.2), out="a.zarr")
    Path("a.zarr").rename("a.zarr.parts/earlier")
    interrupt(saves, ecoepi(BETA0, mu=0.2), out="a.zarr")
    same_bits(opened("a.zarr"), earlier)


@both_formats
def test_a_damaged_chunk_is_named_and_computed_again(out, saves, in_tmp_path):
    interrupt(saves, out=out)
    value = sweep().I.isel(beta0=0, h=0, time=-1).values.tobytes()
    for path in in_tmp_path.glob("*.parts/**/*"):
        if path.is_file():
            path.write_bytes(path.read_bytes().replace(value, bytes(8)))
    (journal,) = in_tmp_path.glob("*.parts/*.journal")
    journal.write_text(journal.read_text() + '\n{"number": 5, "chec')
    with pytest.warns(UserWarning, match="1 of the 3 chunks .* are damaged"):
        same_bits(sweep(out=out), sweep())
    assert len(saves) == 7


def test_a_ruined_draft_is_named_and_begun_again(saves, in_tmp_path):
    interrupt(saves, out="a.nc")
    next(in_tmp_path.glob("*.parts/*.draft")).write_bytes(b"ruined")
    with pytest.warns(UserWarning, match="started afresh.*damaged"):
        same_bits(sweep(out="a.nc"), sweep())


def test_a_resumed_run_counts_the_problems_of_its_stored_chunks(saves):
    model, options = ecoepi(BETA0), dict(scheme="euler", h=[3, 4], out="a.nc")
    with pytest.warns(RuntimeWarning) as whole:
        sweep(model, **options)
    saves.clear()
    interrupt(saves, model, **options)
    with pytest.warns(RuntimeWarning) as resumed:
        sweep(model, **options)
    assert str(resumed[-1].message) == str(whole[-1].message)


def helper(t):
    return GAIN + 0 * t


@pytest.mark.slow
@pytest.mark.parametrize("change", ["nothing", "number", "series", "body", "global", "response"])
def test_a_changed_call_reuses_nothing(change, saves, monkeypatch):
    def build(change):
        wave = (lambda t: 2 * helper(t)) if change == "body" else (lambda t: 1 * helper(t))
        f = (lambda S, I, P: S / 2) if change == "response" else (lambda S, I, P: S / 1)
        data = fe.Series([0, 30], [0.1, 0.2 + (change == "series")])
        return ecoepi(BETA0, mu=data, c=fe.Function(wave), f=f, a=0.4 + (change == "number"))

    interrupt(saves, build("nothing"), out="result.nc")
    if change == "global":
        monkeypatch.setitem(globals(), "GAIN", 2.0)
    told = pytest.warns(UserWarning, match="afresh.*differs in the model, its numbers, or what")
    with nullcontext() if change == "nothing" else told:
        same_bits(sweep(build(change), out="result.nc"), sweep(build(change)))
    assert len(saves) == (6 if change == "nothing" else 9)


LONG_RUN = """
    import numpy as np, fastepi as fe, cases
    model = cases.ecoepi(fe.axis("beta0", np.linspace(1.7, 3, 4096)))
    options = dict(h=2**0.5, t_end=4e5, save_every=1e5, chunks=256, out="result.nc")
    fe.simulate(model, cases.ECO_START, **options)
"""


@pytest.mark.slow
@needs_posix
def test_a_second_run_is_refused_and_a_killed_one_resumes(in_tmp_path, saves):
    for stop in (signal.SIGINT, signal.SIGKILL):
        before, process = stored_chunks(in_tmp_path), start_python(LONG_RUN, in_tmp_path)
        while stored_chunks(in_tmp_path) == before:
            assert process.poll() is None, process.communicate()[1]
            time.sleep(0.01)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(ValueError, match="another run"):
            sweep(out="result.nc")
        process.send_signal(stop)
        process.send_signal(signal.SIGCONT)
        process.communicate(timeout=60)
        assert process.returncode != 0 and not (in_tmp_path / "result.nc").exists()

    done = stored_chunks(in_tmp_path)
    model = ecoepi(fe.axis("beta0", np.linspace(1.7, 3, 4096)))
    options = dict(h=2**0.5, t_end=4e5, save_every=1e5)
    resumed = fe.simulate(model, ECO_START, **options, chunks=256, out="result.nc")
    assert len(saves) == 16 - done
    same_bits(resumed, fe.simulate(model, ECO_START, **options))


def test_a_function_that_reads_an_opened_dataset_resumes(saves):
    def build(warming):
        days = np.arange(30.0)
        climate = xr.Dataset({"heat": ("day", 0.2 + warming * days)}, {"day": days})
        climate.to_netcdf(path := f"climate{len(list(Path().iterdir()))}.nc")
        climate = xr.open_dataset(path)
        return ecoepi(BETA0, c=fe.Function(lambda t: np.interp(t, climate.day, climate.heat)))

    interrupt(saves, build(0.01), out="a.nc")
    same_bits(sweep(build(0.01), out="a.nc"), sweep(build(0.01)))
    assert len(saves) == 6


def test_a_call_without_a_fingerprint_says_that_it_cannot_resume(saves, in_tmp_path):
    with closing(sqlite3.connect(":memory:", check_same_thread=False)) as database:
        rate = fe.Function(lambda t: database.execute("select 0.2").fetchone()[0] + 0 * t)
        model = ecoepi(BETA0, c=rate)
        with pytest.warns(UserWarning, match="cannot resume.*sqlite3.Connection"):
            interrupt(saves, model, out="a.nc")
            same_bits(sweep(model, out="a.nc"), sweep(model))
    assert len(saves) == 9


def test_the_chunks_of_another_release_are_named_and_then_removed(in_tmp_path):
    Path("a.nc.parts").mkdir()
    for name in ("fastepi.txt", 32 * "a" + "-0.npz"):
        Path("a.nc.parts", name).touch()
    with pytest.warns(UserWarning, match="differs in fastepi's own code"):
        sweep(out="a.nc")
    assert [path.name for path in in_tmp_path.iterdir()] == ["a.nc"]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_dead_jobs_lock_on_a_disk_without_locks_is_named(code, saves, monkeypatch):
    def no_locks(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    interrupt(saves, out="a.zarr")
    Path("a.zarr.parts/fastepi.lock").write_text("4242\nanother-node\n")
    with pytest.raises(ValueError, match="delete '.*' and call again") as refusal:
        sweep(out="a.zarr")
    Path(str(refusal.value).split("'")[-2]).unlink()
    same_bits(sweep(out="a.zarr"), sweep())
    assert len(saves) == 6 and not Path("a.zarr.parts").exists()


IDENTITY = """
    import calendar, numpy as np, fastepi as fe
    from scipy import interpolate
    from fastepi.compiler.source.fingerprint import examine

    litter = [np.random.rand(n) for n in range(2000)]  # unwritten memory then differs
    del litter
    x = np.arange(53.0)
    y = np.cos(x / 8) + {change}
    spline = interpolate.UnivariateSpline(x, y, s=0.1)
    for read in (
        calendar,
        spline,
        spline.derivative(),
        interpolate.InterpolatedUnivariateSpline(x, y),
        interpolate.LSQUnivariateSpline(x, y, [10, 30]),
        interpolate.splrep(x, y, s=0.1),
        interpolate.make_smoothing_spline(x, y),
        interpolate.CubicSpline(x, y),
        interpolate.PchipInterpolator(x, y),
        interpolate.interp1d(x, y, "cubic"),
        interpolate.RectBivariateSpline(x, x, np.outer(x, y), s=0.1),
    ):
        print(examine([lambda t: read]).digest)
"""


@pytest.mark.slow
@needs_posix
def test_splines_and_pythons_own_modules_are_the_same_in_each_process(in_tmp_path):
    """Homebrew points `base_prefix` at a link, while the modules load from elsewhere."""
    (in_tmp_path / "opt").symlink_to(sys.base_prefix)
    homebrew = f"\n    import sys; sys.base_prefix = {str(in_tmp_path / 'opt')!r}"
    scripts = IDENTITY.format(change=0), homebrew + IDENTITY.format(change=0)
    scripts += (IDENTITY.format(change="1e-6 * x"),)
    first, same, changed = (python(script, in_tmp_path).split() for script in scripts)
    assert first == same and set(first) & set(changed) == {first[0]}


def test_a_changed_file_that_a_function_reads_reuses_nothing(saves):
    model = ecoepi(BETA0, mu=fe.Function(lambda t: np.loadtxt("mu.txt") + 0 * t))
    Path("mu.txt").write_text("0.1")
    interrupt(saves, model, out="result.nc")
    Path("mu.txt").write_text("0.2")
    with pytest.warns(UserWarning, match="afresh.*values of its functions of time"):
        same_bits(sweep(model, out="result.nc"), sweep(model))
