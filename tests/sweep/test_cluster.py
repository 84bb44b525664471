"""Real clusters, on loopback."""

import multiprocessing
import time
from functools import partial

import dask
import numpy as np
import pytest
from cases import ECO_START, ecoepi, needs_posix, opened, python, same_bits
from distributed import Client, LocalCluster

import fastepi as fe
from fastepi.sweep.storage.draft import Draft

pytestmark = pytest.mark.slow

LOOPBACK = dict(protocol="tcp", host="127.0.0.1", dashboard_address=None)
IN_THREADS = dict(processes=False, threads_per_worker=1, **LOOPBACK)

SCRIPT = """
    import functools, os, signal, threading, time
    from pathlib import Path
    import numpy as np, fastepi as fe, cases
    from distributed import Client, LocalCluster

    def half(x):
        return x / 2

    @fe.model(states=("S", "I"), infected="I")
    def own(S, I, beta, mu, dt):
        S = (S + dt * mu) / (1 + dt * (mu + beta * I))
        return S, I * (1 + dt * beta * S) / (1 + dt * half(mu + 1))

    def watch_compiles():
        from fastepi.compiler.codegen import native
        native.loads, load = [], native.load
        native.load = lambda kernel, *rest: native.loads.append(kernel) or load(kernel, *rest)

    def compiles():
        from fastepi.compiler.codegen import native
        return len(getattr(native, "loads", [])), len(set(getattr(native, "loads", [])))

    def kill_a_worker(pid):
        while not cases.stored_chunks(Path()):
            time.sleep(0.005)
        os.kill(pid, signal.SIGKILL)

    if __name__ == "__main__":
        beta = fe.Seasonal(fe.axis("beta0", np.linspace(0.1, 3, 1536)), 0.5, 200**0.5)
        model = own(beta=beta, mu=fe.Function(lambda t: 0.1 + 0 * half(t), period=1))
        call = functools.partial(fe.threshold_map, model, dict(S=1, I=0.1), t_end=5e4, chunks=64)
        local = call()
        few, start = own(beta=beta.mean[::100], mu=0.1), dict(S=1, I=0.1)
        seen = fe.Observed(fe.Series([3, 9], [0.1, 0.2]), lambda seen, I: -half(seen - I) ** 2)
        of = {"half": lambda I: half(I)}
        others = lambda: fe.summary(few, start, of, t_end=9).merge(fe.likelihood(few, start, seen))
        others_here = others()
        options = dict(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
        with LocalCluster(**options) as cluster, Client(cluster) as client:
            os.mkdir("elsewhere")  # the workers see another folder, as on another machine
            client.run(os.chdir, os.path.abspath("elsewhere"))
            client.run(watch_compiles)
            cases.same_bits(call(progress=True), local)
            assert all(0 < total == distinct for total, distinct in client.run(compiles).values())
            cases.same_bits(call(lazy=True).isel(beta0=[5]).compute(), local.isel(beta0=[5]))
            assert others().equals(others_here)

            before = set(client.run(os.getpid).values())
            killer = threading.Thread(target=kill_a_worker, args=(min(before),))
            killer.start()
            cases.same_bits(call(out="result.nc"), local)
            killer.join()
            assert min(before) not in client.run(os.getpid).values()
            assert not os.listdir("elsewhere")
        print("same")
"""


@needs_posix
def test_a_script_runs_on_workers_and_survives_losing_one(tmp_path):
    assert python(SCRIPT, tmp_path) == "same"


def sweep(cells=8, **options):
    model = ecoepi(fe.axis("beta0", np.linspace(0.1, 3, cells)))
    return fe.simulate(model, ECO_START, t_end=20, chunks=2, **options)


@pytest.mark.filterwarnings("ignore:.*fork")
@needs_posix
def test_a_verb_in_a_task_or_in_a_child_of_the_client_runs_there(in_tmp_path):
    expected = sweep()
    with LocalCluster(n_workers=1, **IN_THREADS) as cluster, Client(cluster) as client:
        verb = partial(fe.simulate, ecoepi(expected.beta0), ECO_START, t_end=20, chunks=2)
        for out in (None, "a.nc", "a.zarr"):
            same_bits(client.submit(verb, out=out).result(60), expected)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            same_bits(pool.apply_async(verb).get(60), expected)


def test_workers_write_a_lazy_result_to_zarr(in_tmp_path):
    with LocalCluster(n_workers=2, **IN_THREADS) as cluster, Client(cluster):
        sweep(lazy=True).to_zarr("a.zarr", zarr_format=2)
    same_bits(opened("a.zarr"), sweep())


@pytest.mark.parametrize("out", [None, "a.nc"])
def test_an_empty_adaptive_cluster_grows_with_the_work(out, in_tmp_path):
    def beta(t):
        time.sleep(0.05)
        return 2 + 0 * t

    model = ecoepi(beta=fe.Function(beta), mu=fe.axis("mu", np.linspace(0.1, 0.2, 50)))
    no_guess = dask.config.set({"distributed.scheduler.unknown-task-duration": "1 ms"})
    with no_guess, LocalCluster(n_workers=0, **IN_THREADS) as cluster, Client(cluster):
        options = dict(interval="50 ms", target_duration="0.5 s", wait_count=1000)
        cluster.adapt(minimum=0, maximum=3, **options)
        fe.simulate(model, ECO_START, t_end=20, chunks=1, out=out)
        assert len(cluster.workers) == 3


def test_results_do_not_pile_up_behind_a_slow_disk(in_tmp_path, monkeypatch):
    held, add = [], Draft.add

    def slowly(self, number, result):
        time.sleep(0.02)
        held.append(len(cluster.scheduler.tasks))
        add(self, number, result)

    monkeypatch.setattr(Draft, "add", slowly)
    with LocalCluster(n_workers=1, **IN_THREADS) as cluster, Client(cluster):
        sweep(cells=120, out="a.nc")
    assert len(held) == 60 and np.median(held) <= 16
