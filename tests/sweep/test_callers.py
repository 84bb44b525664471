"""A verb works from a pool, a thread or a task, and on each of dask's local schedulers."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask
import dask.callbacks
import numpy as np
import pytest
import xarray as xr
from cases import ECO_START, ecoepi, needs_posix, python, same_bits

import fastepi as fe

BETA0 = fe.axis("beta0", np.linspace(0.1, 3, 8))
pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


def total(mu, **options):
    result = fe.simulate(ecoepi(BETA0, mu=mu), ECO_START, t_end=20, chunks=2, **options)
    return float(result.I.sum())


def total_each_way(mu):
    return [total(mu), total(mu, lazy=True), total(mu, out=f"{mu}.nc")]


@pytest.mark.parametrize("setting", ["default", "processes", "executor"])
@needs_posix
def test_a_forked_pool_after_an_earlier_call(setting, in_tmp_path):
    expected = [total_each_way(0.2), total_each_way(0.3)]
    with ThreadPoolExecutor(2) as executor:
        executor.submit(int).result()  # its thread is missing in the children
        scheduler = {"default": None, "processes": "processes", "executor": executor}[setting]
        work = total_each_way if scheduler is None else total
        with (
            dask.config.set(scheduler=scheduler),
            multiprocessing.get_context("fork").Pool(2) as pool,
        ):
            found = pool.map_async(work, [0.2, 0.3]).get(60)
    assert found == (expected if scheduler is None else [each[0] for each in expected])


@pytest.mark.parametrize("key", ["scheduler", "pool"])
def test_a_verb_in_a_task_of_the_very_pool_that_it_would_use(key):
    expected = total(0.2)
    pool = ThreadPoolExecutor(1)
    with dask.config.set({key: pool}):
        assert pool.submit(total, 0.2).result(60) == expected == total(0.2)
    pool.shutdown()


@needs_posix
def test_the_users_own_pools_of_processes(in_tmp_path):
    expected, fork = total(0.2), multiprocessing.get_context("fork")
    with ProcessPoolExecutor(2, fork) as executor, dask.config.set(scheduler=executor):
        assert total(0.2, out="a.nc") == expected
    with fork.Pool(2) as pool, dask.config.set(scheduler="processes", pool=pool):
        assert total(0.2) == expected


@pytest.mark.parametrize("chunks", [2, 8])
def test_dasks_callbacks_see_each_chunk(chunks):
    seen = []
    with dask.callbacks.Callback(pretask=lambda key, *_: seen.append(key)):
        fe.simulate(ecoepi(BETA0), ECO_START, t_end=20, chunks=chunks)
    assert len(seen) == 8 // chunks


@pytest.mark.slow
def test_the_process_scheduler_uses_all_of_its_processes(tmp_path):
    parent = os.getpid()

    def beta(t):
        deadline = time.monotonic() + 60
        if os.getpid() != parent:
            (tmp_path / str(os.getpid())).touch()
            while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < deadline:
                time.sleep(0.01)
        return 2 + 0 * t

    model = ecoepi(beta=fe.Function(beta), mu=fe.axis("mu", np.linspace(0.1, 0.2, 4000)))
    expected = fe.simulate(model, ECO_START, t_end=5000, save_every=5000)
    with dask.config.set(scheduler="processes", num_workers=2):
        same_bits(fe.simulate(model, ECO_START, t_end=5000, save_every=5000), expected)
    assert len(list(tmp_path.iterdir())) == 2


# What could crash Python runs in a process of its own.
THREADS = """
    import threading
    from concurrent.futures import ThreadPoolExecutor
    import dask, netCDF4, numpy as np, xarray as xr, fastepi as fe
    from cases import ECO_START, ecoepi

    climate = netCDF4.Dataset("climate.nc")
    def warmth(t, k):
        return k * np.interp(t, climate["day"][:], climate["heat"][:])

    def total(k, **options):
        beta = fe.Function(warmth, fe.axis("k", np.linspace(1, 2, 40)))
        model = ecoepi(beta=beta, mu=0.1 + k / 100)
        return fe.simulate(model, ECO_START, t_end=20, chunks=10, **options).I.sum().item()

    def outlive_the_main_thread():
        threading.main_thread().join()
        print(total(0) == expected[0])

    dask.config.set(num_workers=2)
    expected = [total(k) for k in range(16)]
    with ThreadPoolExecutor(4) as pool:
        print(list(pool.map(lambda k: total(k, out=f"{k}.nc"), range(16))) == expected)
    threading.Thread(target=outlive_the_main_thread).start()
"""


@pytest.mark.slow
def test_threads_write_netcdf_files_while_a_function_reads_one(tmp_path):
    days = np.arange(30.0)
    xr.Dataset({"heat": ("day", 2 + np.sin(days))}, {"day": days}).to_netcdf(
        tmp_path / "climate.nc"
    )
    assert python(THREADS, tmp_path).split() == ["True", "True"]


REOPENING = """
    import xarray as xr, fastepi as fe
    from cases import ECO_START, ecoepi

    sites = xr.DataArray([1.0, 2], {"site": ["Évora", "Porto"]})
    for _ in range(2):
        held = fe.simulate(ecoepi(sites), ECO_START, t_end=2, out="sites.nc")
        for _ in range(10):
            assert xr.load_dataset("sites.nc").equals(held)
    print("whole")
"""


@pytest.mark.slow
def test_a_file_with_text_labels_can_be_opened_while_its_dataset_is_held(tmp_path):
    assert python(REOPENING, tmp_path) == "whole"
