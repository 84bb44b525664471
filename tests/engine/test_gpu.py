"""`device="cuda"` against the CPU: on a GPU if there is one, and else on a stand-in for CuPy."""

import _thread
import importlib.util
import re
import shutil
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from cases import DELAY_START, ECO_START, SYSTEMS, delayed, ecoepi
from pretend_gpu import Memory, PretendCuda

import fastepi as fe
from fastepi.engine import gpu, lanes, windows
from fastepi.sweep import chunks

pytestmark = pytest.mark.slow
HAS_GPU = importlib.util.find_spec("cupy") and importlib.import_module("cupy").cuda.is_available()
PRETEND = PretendCuda()
BETA = fe.axis("beta0", np.linspace(0.5, 3, 37))
START = {"S": 0.99, "I": 0.01}


@pytest.fixture
def pretend(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", SimpleNamespace(cuda=PRETEND, ndarray=Memory))
    monkeypatch.setattr(gpu, "ptx_of", PRETEND.noted_ptx)
    known, PRETEND.launches, PRETEND.most_bytes = set(PRETEND.ptx), [], 0
    yield PRETEND
    for code in PRETEND.ptx.keys() - known:
        assert b".entry fastepi_kernel" in code and not re.search(rb"\.extern|callprototype", code)


@pytest.fixture(params=["pretend", "real"][: 1 + bool(HAS_GPU)])
def cuda(request):
    return request.getfixturevalue("pretend") if request.param == "pretend" else None


def agree(verb, *args, rtol=1e-9, **options):
    found = verb(*args, **options, device="cuda")
    xr.testing.assert_allclose(found, verb(*args, **options), rtol=rtol, atol=1e-200)
    return found


@fe.ode(
    states=("S", "I", "on"),
    infected="I",
    pulses={"close": lambda: {"on": 1}, "campaign": lambda S: {"S": 0.9 * S}},
)
def town(S, I, on, t, beta):
    new = beta * (1 - 0.6 * on) * (1 + 0.1 * np.cos(t)) * S * I**0.97
    doses = 0.01 if t % 7.5 < 5 else 0
    return 0.02 * (1 - S) - new - doses * S, new - 0.3 * I, 0


@fe.ode(states=("S", "I"), infected="I", delays={"before": lambda I: I})
def lagged(S, I, beta, before):
    return 0.1 * (1 - S) - beta * S * before, beta * S * before - 0.5 * I


@fe.ode(states=("S", "I", "W"), infected=("I", "W"))
def water(S, I, W, beta, decay):
    return 0.1 * (1 - S) - beta * S * W, beta * S * W - 0.5 * I, decay * (I - W)


@fe.ode(states=("S", "I"), dims={"S": "age", "I": "age", "C": ("age", "contact")})
def ages(S, I, C, beta):
    new = beta * S * (C @ I)
    return -new, new - 0.3 * I


@fe.model(states=("S", "I"), infected="I")
def counts(S, I, beta):
    mixing = np.random.gamma(5.0, 0.2) * np.exp(0.1 * np.random.normal())
    new = np.random.binomial(S, -np.expm1(-beta * mixing * I / 1000))
    births = np.random.poisson(2) + np.random.negative_binomial(2, 0.5)
    return S - new + births, I + new - np.random.binomial(I, 0.6)


def in_town():
    return town(beta=BETA, close=fe.When("I", above=0.05), campaign=fe.Every(9)), START | {"on": 0}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_published_systems(cuda, name):
    build, start = SYSTEMS[name]
    agree(fe.simulate, build(BETA), start, t_end=40, h=[0.5, 0.3, 1], save_every=3)


def test_a_published_system_with_a_root_find(cuda):
    agree(fe.simulate, ecoepi(BETA, f=lambda S, I, P: S / (0.5 + S)), ECO_START, t_end=20)


def test_the_general_system_is_solved(cuda):
    alone = dict(prey=fe.Logistic(0.7, 0.6), predator=fe.Logistic(-0.2, 0.3))
    model = fe.GeneralEcoEpi(**alone, a=0.2, beta=BETA, eta=0.7, c=0.1, gamma=0.1, theta=0.9)
    agree(fe.simulate, model, ECO_START, t_end=20, rtol=1e-7)


@pytest.mark.parametrize("h", [None, 0.4])
def test_switches_and_pulses(cuda, h):
    agree(fe.simulate, *in_town(), t_end=30, h=h, save_every=1, rtol=1e-7)


def test_summary(cuda):
    agree(fe.summary, *in_town(), {"I": "I", "over": lambda I: I > 0.1}, t_end=30, rtol=1e-6)


def test_a_solved_delay(cuda):
    model = lagged(beta=BETA, before=fe.Lag(fe.axis("lag", [1, 2.5])))
    agree(fe.simulate, model, START, t_end=12, save_every=2, rtol=1e-6)


def test_only_the_stiff_cells_are_solved_again(cuda):
    model = water(beta=2, decay=fe.axis("decay", [1, 1e6, 2, 1e5]))
    agree(fe.simulate, model, START | {"W": 0}, t_end=50, rtol=1e-7)


@pytest.mark.parametrize("h", [None, 0.5])
def test_arrays(cuda, h):
    contacts = np.random.default_rng(0).random((40, 40)) / 20
    agree(fe.simulate, ages(C=contacts, beta=BETA[:5]), START, t_end=9, h=h, rtol=1e-7)


def test_cells_with_their_own_clocks_and_delays(cuda):
    h, lag = (xr.DataArray(np.linspace(a, b, 70), dims="k") for a, b in [(0.1, 0.5), (3, 1)])
    model = delayed(delay=fe.Lag(lag), Lambda=1, mu1=0.2, mu2=0.5, mu3=0.2)
    agree(fe.simulate, model, DELAY_START, t_end=20, h=h, save_at=[5, 20])


def test_a_seed_gives_the_same_draws(cuda):
    model, start = counts(beta=BETA[::9]), {"S": 1000, "I": 2}
    found = agree(fe.simulate, model, start, t_end=30, repeats=20, seed=3, rtol=0)
    assert found.I.std("repeat").max() > 10
    fate = agree(fe.extinction, model, start, t_end=30, repeats=300, seed=3, established=50)
    assert 0 < fate.probability[1] < 1


def test_threshold_map(cuda):
    found = agree(fe.threshold_map, ecoepi(BETA), ECO_START, t_end=3000, rtol=1e-6)
    assert {fe.Outcome.EXTINCT, fe.Outcome.PERSISTENT} <= set(found.outcome.values)


def test_huge_angles(cuda):
    x = fe.axis("angle", np.geomspace(1e7, 1e15, 200) * (-1) ** np.arange(200))
    model = fe.model(states=("s", "c"))(lambda s, c: (np.sin(s), np.cos(c)))()
    found = fe.simulate(model, {"s": x, "c": x}, t_end=1, device="cuda").isel(time=-1)
    np.testing.assert_allclose([found.s, found.c], [np.sin(x), np.cos(x)], rtol=0, atol=2e-15)


def test_an_infection_returns_from_a_trough_too_deep_for_floats(cuda):
    model = fe.ode(states="x")(lambda x, t: (-1 if t < 800 else 1) * x)()
    found = agree(fe.simulate, model, {"x": 1}, t_end=1600, rtol=1e-7)
    np.testing.assert_allclose(found.x[-1], 1, rtol=1e-7)


def test_a_failed_cell_is_told(cuda):
    @fe.model(states="x")
    def squares(x, r):
        return r * x * x

    with pytest.warns(RuntimeWarning, match="r = 2|r=2"):
        found = fe.simulate(squares(r=fe.axis("r", [0.5, 2])), {"x": 1}, t_end=20, device="cuda")
    assert np.isnan(found.x[:, -1]).values.tolist() == [False, True]


def test_chunks_windows_and_files_change_no_bit(cuda, monkeypatch, tmp_path):
    build, start = SYSTEMS["delayed"]

    def run(**options):
        steps = dict(t_end=40, h=[0.5, 0.3, 1], save_every=3)
        return fe.simulate(build(BETA), start, **steps, device="cuda", **options)

    whole = run()
    monkeypatch.setattr(lanes, "next_window", lambda *x: windows.next_window(*x[:3], 900, *x[4:]))
    for options in {"chunks": 7}, {"lazy": True}, {"chunks": 50, "out": tmp_path / "a.nc"}:
        with run(**options) as found:
            xr.testing.assert_equal(found, whole)


def test_a_sweep_takes_little_of_the_gpus_memory(pretend, monkeypatch):
    monkeypatch.setattr(chunks, "_MOST_BYTES", 2**15)
    beta = fe.axis("beta0", np.linspace(0.5, 3, 2000))
    found = agree(fe.simulate, ecoepi(beta), ECO_START, t_end=99)
    assert len(pretend.launches) > 10 and pretend.most_bytes < found.nbytes / 10


def test_ctrl_c_stops_the_solver(cuda):
    @fe.ode(states=("x", "v"))
    def spring(x, v, k):
        return v, -k * x

    model, start = spring(k=fe.axis("k", np.linspace(1, 2, 500))), {"x": 1, "v": 0}
    fe.simulate(model, start, t_end=1, device="cuda")
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        fe.simulate(model, start, t_end=5e7, device="cuda")
    found = fe.simulate(model, start, t_end=1, device="cuda")  # which waits for the last kernel
    np.testing.assert_allclose(found.x[:, -1], np.cos(np.sqrt(found.k)), rtol=1e-8)


@pytest.mark.skipif(not shutil.which("ptxas"), reason="needs CUDA's assembler")
def test_nvidias_assembler_takes_the_code(pretend, tmp_path):
    fe.simulate(*in_town(), t_end=10, device="cuda")
    fe.simulate(counts(beta=BETA), {"S": 1000, "I": 2}, t_end=1, device="cuda")
    for code in list(pretend.ptx)[-2:]:
        (tmp_path / "k.ptx").write_bytes(code)
        subprocess.run(["ptxas", "-arch=sm_90", "k.ptx"], cwd=tmp_path, check=True)


def halving(x):
    while x > 1:
        x /= 2
    return x


@pytest.mark.parametrize(
    ("step", "cause"),
    [(lambda x: halving(x), "has a loop"), (lambda x: np.log10(x), "calls log10")],
)
def test_what_cannot_run_there_is_refused(pretend, step, cause):
    with pytest.raises(ValueError, match=f"device is 'cuda'.*{cause}.*leave device out"):
        fe.simulate(fe.model(states="x")(step)(), {"x": 5}, t_end=3, device="cuda", lazy=True)
    assert not pretend.launches


def test_it_never_falls_back_on_the_cpu(monkeypatch):
    def run(device="cuda"):
        return fe.simulate(ecoepi(), ECO_START, t_end=3, device=device, lazy=True)

    with pytest.raises(ValueError, match="device is 'gpu'; give 'cpu' or 'cuda'"):
        run("gpu")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ImportError, match=r"\[cuda\]"):
        run()
    without_gpu = SimpleNamespace(cuda=SimpleNamespace(is_available=lambda: False))
    monkeypatch.setitem(sys.modules, "cupy", without_gpu)
    with pytest.raises(RuntimeError, match="finds no GPU"):
        run()
