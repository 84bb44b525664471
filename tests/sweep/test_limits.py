"""A call keeps within the memory of a container or a batch job, and within a small stack."""

import tracemalloc

import dask
import numpy as np
import psutil
import pytest
from cases import ECO_START, ecoepi, python

import fastepi as fe
from fastepi import memory

ROOM = 10**8


def check_that_there_is_little_room():
    assert memory.free_memory() == pytest.approx(ROOM, rel=0.5)
    with pytest.raises(ValueError, match="needs 0.5 GB of memory.*out="):
        fe.simulate(ecoepi(fe.axis("beta0", np.linspace(1, 2, 20000))), ECO_START, t_end=1000)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("0::/as/the/host/sees/it", "memory.high"),
        ("4:memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_cgroup_limits_a_result(line, file, tmp_path, monkeypatch):
    (tmp_path / "own").write_text(f"3:cpu:/other\n{line}\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text(f"{psutil.Process().memory_info().rss + ROOM}\n")
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    check_that_there_is_little_room()


@pytest.mark.parametrize(("name", "use"), [("RSS", "rss"), ("AS", "vms"), ("DATA", "data")])
def test_a_resource_limit_limits_a_result(name, use):
    resource = pytest.importorskip("resource")
    if not hasattr(psutil.Process().memory_info(), use):
        pytest.skip("this system does not count it")
    kind = getattr(resource, f"RLIMIT_{name}")
    soft, hard = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), use) + ROOM, hard))
    try:
        check_that_there_is_little_room()
    finally:
        resource.setrlimit(kind, (soft, hard))


@fe.ode(states="x", infected="x", dims={"x": "patch"}, delays={"past": lambda x: x})
def relax(x, past, a):
    return a * past - x


def lagged(tau, verb=fe.simulate, **options):
    model = relax(past=fe.Lag(tau), a=fe.axis("a", [0.5, 2]))
    return verb(model, {"x": np.ones(4)}, h=1, t_end=10, **options)


def test_long_delays_are_refused_with_the_figure_or_keep_within_it(monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 10**9)
    with pytest.raises(ValueError, match=r"this call needs \d\.\d GB of memory.*shorter delays"):
        lagged(999_999)

    lagged(10)  # which compiles
    monkeypatch.setattr(memory, "free_memory", lambda: ROOM)
    with dask.config.set(num_workers=1):
        with pytest.raises(ValueError, match="this call needs"):
            lagged(60_000)
        tracemalloc.start()
        lagged(45_000)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert ROOM / 3 < peak < 0.8 * ROOM


def test_a_lazy_chunk_is_refused_where_it_runs(monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: ROOM)
    with pytest.raises(ValueError, match="a chunk needs .* of memory"):
        lagged(999_999, lazy=True).compute()


def test_a_limit_is_printed_exactly():
    spread = fe.ode(states="I", dims={"I": "group", "C": ("group", "other")})(lambda I, C: C @ I)
    with pytest.raises(ValueError, match="66,049, and the limit is 65,536"):
        spread(C=np.ones((257, 257)))


@pytest.mark.slow
def test_the_largest_models_run_on_small_stacks(tmp_path):
    """A thread has 512 KiB on macOS, and 2 MiB on a cluster that sets `ulimit -s unlimited`."""
    script = """
        import threading, numpy as np, fastepi as fe
        from concurrent.futures import ThreadPoolExecutor
        threading.stack_size(512 * 1024)

        @fe.ode(
            states=("S", "E", "I", "R"),
            dims={**dict.fromkeys("SEIR", "group"), "C": ("group", "other")},
            delays={"ripe": lambda E: E},
            pulses={"round": lambda S, E, I, R: (S, E, I, R + 1)},
        )
        def seir(S, E, I, R, ripe, beta, C):
            return -S * ((beta * C) @ I), ripe - E, 0 * I, 0 * R

        values = dict(C=np.full((256, 256), 1 / 256), ripe=fe.Lag(1), round=fe.Every(1))
        model = seir(beta=fe.axis("beta", [0.5, 1]), **values)
        start, options = dict.fromkeys("SEIR", 1), dict(h=0.125, t_end=4, chunks=1)
        run = fe.simulate(model, start, **options)
        assert np.allclose(run.S[:, 0, -1], np.exp([-2, -4]), rtol=1e-4)
        logistic = fe.ode(states=("S", "I"), infected="I", dims={"S": "group", "I": "group"})(
            lambda S, I: (S * (1 - S), (S - 0.5) * I)
        )
        free = {"S": np.linspace(0.5, 2, 256)}
        rates = ThreadPoolExecutor().submit(fe.thresholds, logistic(), infection_free=free)
        assert np.isclose(rates.result().growth_rate, 0.5)
        print(fe.attractor(model, start, **options).R_max.values[0, 0])
    """
    assert python(script, tmp_path) == "5.0"
