"""`out=`: what is written opens whole, each byte is written once, and nothing on disk is lost."""

import gc
import json
import pickle
import shutil
import time
import tracemalloc

import dask
import numpy as np
import psutil
import pytest
import xarray as xr
import zarr
from cases import ECO_START, PLANKTON_START, ROOT, ecoepi, opened, plankton, same_bits
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe
from fastepi.sweep.storage import reader, store, zarr_store
from fastepi.sweep.storage.workspace import Workspace

pytestmark = pytest.mark.usefixtures("in_tmp_path")
both_formats = pytest.mark.parametrize("out", ["result.nc", "result.zarr"])
BETA0 = fe.axis("beta0", np.linspace(0.1, 3, 12))


def sweep(model=None, **options):
    return fe.simulate(model or ecoepi(BETA0), ECO_START, h=[0.5, 1], t_end=20, chunks=4, **options)


@pytest.mark.slow
@both_formats
def test_a_file_holds_the_whole_result(out, in_tmp_path):
    label = "β $\\frac{x}$ __import__('os')"
    beta0 = xr.DataArray([1.0, 2, 3], {"site": ["a", "b c", label]}, "site")
    start = ECO_START | {"I": fe.axis("I 0", [0.1, 0.2])}
    for verb in (fe.threshold_map, fe.simulate, fe.attractor):
        for model, initial, h in ((ecoepi(beta0), start, [1, 2]), (ecoepi(), ECO_START, 1)):
            with verb(model, initial, h=h, t_end=50, chunks=3, out=out) as stored:
                assert not any(x.variable._in_memory for x in stored.values() if x.ndim)
            xr.testing.assert_identical(opened(out), verb(model, initial, h=h, t_end=50))
    assert [path.name for path in in_tmp_path.iterdir()] == [out]


@pytest.mark.parametrize(
    ("out", "precious"),
    [("a.nc", "a.nc"), ("a.nc", "a.nc/x"), ("a.zarr", "a.zarr/x"), ("a.nc", "a.nc.parts/x")],
)
def test_what_fastepi_did_not_write_is_left_alone(out, precious, in_tmp_path):
    path = in_tmp_path / precious
    path.parent.mkdir(exist_ok=True)
    path.write_text("thesis")
    with pytest.raises(ValueError, match="did not write"):
        sweep(out=out)
    assert [file.read_text() for file in in_tmp_path.rglob("*") if file.is_file()] == ["thesis"]


def test_a_store_that_a_user_copied_or_added_to_is_not_ours(in_tmp_path):
    sweep(out="a.zarr").to_zarr("b.zarr", zarr_format=2)
    (in_tmp_path / "a.zarr" / "notes.txt").touch()
    with sweep(out="a.nc") as result:
        result.to_netcdf("b.nc")
    xr.Dataset({"observed": ("week", [1, 2])}).to_netcdf("a.nc", mode="a")
    for out in ("a.zarr", "b.zarr", "a.nc", "b.nc"):
        with pytest.raises(ValueError, match="did not write"):
            sweep(out=out)


def test_too_little_disk_is_refused(monkeypatch):
    monkeypatch.setattr(
        shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(10**9, 10**9, 100)
    )
    with pytest.raises(ValueError, match="free disk space"):
        sweep(out="result.nc")


def test_streaming_holds_little_of_the_result_in_memory():
    model = ecoepi(fe.axis("beta0", np.linspace(0.1, 3, 4096)))
    sweep(out="warm.nc")
    tracemalloc.start()
    with dask.config.set(num_workers=2):
        result = fe.simulate(model, ECO_START, t_end=1000, chunks=64, out="result.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.nbytes / 4


def test_format_1_still_opens():
    stored = opened(str(ROOT / "tests" / "data" / "format-1.nc"))
    assert stored.fastepi_format == 1 and json.loads(stored.fastepi_spec)["verb"] == "threshold_map"
    assert_allclose(stored.R_lower.sel(beta0=2.2, h=1), 3.3269391702)
    assert_array_equal(stored.region.sel(h=1), [0, 1, 4])
    fresh = fe.threshold_map(ecoepi(stored.beta0), ECO_START, h=stored.h, t_end=1000)
    for name, variable in stored.items():
        assert (variable.dims, variable.dtype) == (fresh[name].dims, fresh[name].dtype)
        assert_allclose(variable, fresh[name], rtol=1e-9, atol=1e-10)
    assert fe.plot.regions(stored).get_xlabel() == "β₀"


@pytest.mark.parametrize("name", ["released.nc", "released.zarr"])
def test_a_file_of_the_first_release_opens_whole_and_can_be_replaced(name):
    source = ROOT / "tests" / "data" / name
    (shutil.copytree if source.is_dir() else shutil.copy)(source, name)
    model = plankton(alpha=fe.axis("alpha0", [0.1, 0.3, 0.5]))
    fresh = fe.simulate(model, PLANKTON_START, h=[0.5, 1], t_end=4)
    xr.testing.assert_allclose(opened(name), fresh, rtol=1e-12)
    sweep(out=name)
    same_bits(opened(name), sweep())


@pytest.mark.slow
@both_formats
@pytest.mark.parametrize("chunks", [None, 700])
@pytest.mark.skipif(not psutil.LINUX, reason="only Linux counts the bytes")
def test_each_byte_is_written_once(out, chunks, in_tmp_path):
    """Along h, chunks have different lengths; with `chunks`, the last is short."""
    model = ecoepi(fe.axis("beta0", np.linspace(0.1, 3, 710)))
    options = dict(h=np.linspace(0.02, 1, 7), t_end=1000, save_every=10, chunks=chunks)
    expected = fe.simulate(model, ECO_START, **options)
    before = psutil.Process().io_counters().write_chars
    fe.simulate(model, ECO_START, **options, out=out)
    written = psutil.Process().io_counters().write_chars - before
    on_disk = sum(path.stat().st_size for path in in_tmp_path.rglob("*"))
    assert expected.nbytes < written < 1.2 * expected.nbytes
    assert on_disk < 1.2 * expected.nbytes
    same_bits(opened(out), expected)


@pytest.mark.slow
@both_formats
def test_a_dataset_and_its_selections_keep_their_values_when_the_path_is_reused(out):
    earlier = sweep(out=out)
    selection = sweep(out=out).sel(time=20, beta0=[3, 0.1]).I
    earlier.close()
    gc.collect()
    sweep(ecoepi(BETA0, mu=0.15), out=out)
    same_bits(earlier, sweep())
    assert_array_equal(selection, sweep().I.sel(time=20, beta0=[3, 0.1]))


@both_formats
def test_a_dataset_that_cannot_keep_its_values_says_so(out, monkeypatch):
    elsewhere = pickle.dumps(sweep(out=out))  # as if in another process
    for module in (reader, store):
        monkeypatch.setattr(module, "LARGE_BYTES", 0)
    large = sweep(out=out)
    assert large.I.chunks
    same_bits(large.compute(), sweep())
    large.close()
    with pytest.warns(UserWarning, match="too large to keep"):
        sweep(ecoepi(BETA0, mu=0.15), out=out)
    for dataset in (large, pickle.loads(elsewhere)):
        with pytest.raises(OSError, match="has been replaced"):
            dataset.load()


@both_formats
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_result_can_be_selected_changed_and_saved_again(out):
    result, expected = sweep(out=out), sweep()
    points = dict(beta0=xr.DataArray([5, 1, 5]), h=xr.DataArray([0, 1, 1]))
    for where in (points, dict(time=slice(None, None, -3)), dict(beta0=[7, 2], time=-1)):
        xr.testing.assert_identical(result.isel(where), expected.isel(where))
    for k, dataset in enumerate([result, opened(out)]):
        dataset.sel(time=5).to_zarr(f"{k}.zarr")
        dataset.sel(time=5).to_netcdf(f"{k}.nc")
    result["I"][0] = 7
    assert (result.I[0] == 7).all()


def test_what_zarr_cannot_do_is_refused(monkeypatch, in_tmp_path):
    model = ecoepi(fe.axis("i", [1, 2]))
    if not (in_tmp_path.parent / in_tmp_path.name.upper()).exists():
        same_bits(sweep(model, out="a.zarr"), sweep(model))
    monkeypatch.setattr(zarr_store, "_ignores_case", lambda folder: True)
    with pytest.raises(ValueError, match="cannot tell 'i' from 'I'"):
        sweep(model, out="b.zarr")
    monkeypatch.setattr(zarr, "__version__", "2.18.7")
    with pytest.raises(ValueError, match="needs zarr 3"):
        sweep(out="b.zarr")
    assert not list(in_tmp_path.glob("b.*"))


def test_the_bar_stays_until_the_file_is_in_place(monkeypatch, capsys):
    shown, publish = [], Workspace.publish

    def slowly(self):
        while not any("finishing the file" in text for text in shown) and len(shown) < 100:
            time.sleep(0.05)
            shown.append(capsys.readouterr().err)
        return publish(self)

    monkeypatch.setattr(Workspace, "publish", slowly)
    sweep(out="result.nc", progress=True)
    assert "finishing the file" in shown[-1] and "100%" not in "".join(shown)
    assert "simulate: 100%" in capsys.readouterr().err
