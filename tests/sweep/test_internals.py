"""The undocumented names in sweep/internals.py are still there, and nothing else uses any."""

import re
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask.threaded
import pytest
import xarray as xr
from cases import ROOT

import fastepi as fe
from fastepi.sweep import internals


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_tells_its_size(kind):
    with kind(37) as executor:
        assert internals.size_of(executor) == 37


def test_python_and_dask_keep_their_globals():
    assert threading._SHUTTING_DOWN is internals.is_exiting() is False
    assert {"default_pool", "pools", "pools_lock"} <= vars(dask.threaded).keys()


def test_the_lock_is_the_one_that_xarray_takes(tmp_path):
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "a.nc")
    with xr.backends.NetCDF4DataStore.open(tmp_path / "a.nc") as store:
        assert store.lock is internals.netcdf_lock()


def test_they_stand_in_one_place():
    private = re.compile(r"_construct_direct|_max_workers|_global_clients|dask\.threaded|fastpath")
    users = [
        path.name
        for path in (ROOT / "fastepi").rglob("*.py")
        if private.search(path.read_text("utf-8"))
    ]
    assert users == ["internals.py"]


def test_critical_leaves_the_warning_filters_alone():
    sis = fe.ode(states="I", infected="I")(lambda I, beta: beta * (1 - I) * I - I)
    before, seen = list(warnings.filters), []

    def build(beta):
        seen.append(warnings.filters == before)
        return sis(beta=beta)

    assert float(fe.critical(build, (0.5, 3))) == pytest.approx(1)
    assert seen and all(seen)


def test_a_result_is_what_xarrays_constructor_would_make():
    sis = fe.ode(states="I")(lambda I, beta: beta * (1 - I) * I - I)
    run = fe.simulate(sis(beta=fe.axis("beta", [1, 2])), {"I": 0.1}, t_end=3, h=1)
    xr.testing.assert_identical(run, xr.Dataset(dict(run.data_vars), run.coords, run.attrs))
    xr.testing.assertions._assert_internal_invariants(run, check_default_indexes=True)
