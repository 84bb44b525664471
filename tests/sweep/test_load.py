"""Under load every verb is bounded, can be stopped, and shows how far it has come."""

import contextlib
import gc
import re
import signal
import sys
import threading
import tracemalloc
import warnings
import weakref

import dask
import numpy as np
import pytest
import threadpoolctl
import xarray as xr
from cases import python
from chance_cases import START as PEOPLE
from chance_cases import town

import fastepi as fe
from fastepi.compiler.codegen import cache
from fastepi.sweep.progress import Progress
from fastepi.sweep.tasks import run_chunk

START = {"S": 0.9, "I": 0.01}


@fe.ode(states=("S", "I"), infected="I", transmission="beta")
def sir(S, I, beta, gamma=0.2, mu=0.01):
    return mu - mu * S - beta * S * I, (beta * S - gamma - mu) * I


@fe.ode(states=("S", "I"), infected="I", delays={"ripe": lambda S, I, beta: beta * S * I})
def lagged(S, I, ripe, beta, gamma=0.2, mu=0.01):
    return mu - mu * S - beta * S * I, ripe - (gamma + mu) * I


def axis(name, low, high, n):
    return fe.axis(name, np.linspace(low, high, n))


@pytest.mark.skipif(sys.platform == "win32", reason="it has no pthread_kill")
@pytest.mark.parametrize("chunks", [None, 16])
def test_ctrl_c_ends_a_models_own_loop_and_its_threads(chunks, request):
    @fe.model(states="n")
    def births(n, rate):
        t = 0.0
        while t < 1:
            t += np.random.exponential(1 / rate)
            n += 1
        return n

    run = dict(initial={"n": 0}, repeats=32, seed=1, chunks=chunks)
    fe.simulate(births(rate=1e-3), t_end=10**4, save_at=[10**4], **run)  # it seems cheap
    before = set(threading.enumerate())
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may have it ignored
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    threading.Timer(0.5, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        fe.simulate(births(rate=1e4), t_end=2 * 10**4, save_at=[2 * 10**4], **run)  # minutes
    for thread in set(threading.enumerate()) - before:
        thread.join(20)
        assert not thread.is_alive()


@pytest.fixture
def shown(monkeypatch):
    """The shares that the bar has reached just before each chunk ends."""
    shares, advance = [], Progress.advance

    def noting(bar, *args, **named):
        shares.append(bar._done)
        advance(bar, *args, **named)

    monkeypatch.setattr(Progress, "advance", noting)
    return shares


def test_the_bar_moves_within_one_cell(shown):
    fe.simulate(fe.model(states="x")(lambda x: x + 1)(), {"x": 0}, t_end=10**5, save_at=[10**5])
    fe.extinction(town(beta=1.25), PEOPLE, t_end=20, repeats=1000, seed=1)
    assert len(shown) == 2 and 0.5 < min(shown) <= max(shown) < 1


@pytest.mark.parametrize("verb", [fe.bifurcations, fe.critical])
def test_a_search_shows_progress(verb, capsys):
    verb(lambda beta: sir(beta=beta), (0.1, 1), progress=True)
    assert f"{verb.__name__}: 100%" in capsys.readouterr().err
    with pytest.raises(TypeError, match="progress is 'yes'"):
        verb(lambda beta: sir(beta=beta), (0.1, 1), progress="yes")


def test_one_cells_repeats_are_shared_among_the_cores_and_change_no_bit(monkeypatch):
    from fastepi.verbs import extinction

    module, threads, found = sys.modules[extinction.__name__], set(), []
    counted = module.counted
    monkeypatch.setattr(module, "counted", lambda *x: threads.add(x[-2:]) or counted(*x))
    for workers in 1, 3:
        with dask.config.set(num_workers=workers):
            found.append(fe.extinction(town(beta=0.3), PEOPLE, t_end=50, repeats=20001, seed=1))
    xr.testing.assert_identical(*found)
    assert threads == {(0, 1), (0, 3), (1, 3), (2, 3)} and 0 < found[0].probability < 1


def test_blas_has_one_thread_in_a_sweep_and_its_own_afterwards():
    def counts():
        return {
            x["num_threads"] for x in threadpoolctl.threadpool_info() if "numpy" in x["filepath"]
        }

    with threadpoolctl.threadpool_limits(2):
        before = counts()
        nested = run_chunk(
            None, lambda _: run_chunk(None, lambda _: counts(), None) | counts(), None
        )
        assert nested <= {1} and counts() == before


def test_only_the_latest_compiled_things_are_kept():
    build = cache.once(lambda k: threading.Event())
    first = weakref.ref(build(0))
    assert build(0) is first()
    for k in range(cache.KEPT):
        build(k + 1)
    gc.collect()
    assert first() is None


HUGE = dict(gamma=axis("gamma", 0.1, 0.3, 10**5), mu=axis("mu", 0.01, 0.03, 10**5))
REFUSED = {
    "longest delay": lambda: fe.simulate(lagged(beta=0.5, ripe=fe.Lag(1e9)), START, t_end=100),
    "period is 1": lambda: fe.equilibria(sir(beta=0.5), h=1, period=10**12),
    "memory.*; sweep fewer cells at a time$": lambda: fe.critical(
        lambda beta: sir(beta=beta, **HUGE), (0.1, 1)
    ),
    "result needs.*; sweep fewer cells at a time$": lambda: fe.bifurcations(
        lambda beta: sir(beta=beta, **HUGE), (0.1, 1)
    ),
    "memory.*save_every": lambda: fe.simulate(town(beta=1), PEOPLE, t_end=10**4, repeats=5 * 10**7),
    "axis 'value'": lambda: fe.bifurcations(
        lambda beta: sir(beta=beta, gamma=axis("value", 0.1, 0.2, 10**4)), (0.1, 1)
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_too_much_is_refused_before_any_is_taken(words):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=words):
            REFUSED[words]()
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


def test_a_sampled_name_with_a_space_is_not_lost_in_a_file(tmp_path):
    draws = fe.sample({"contact rate": (0.3, 0.6)}, 5, seed=1)
    with pytest.raises(ValueError, match="'contact rate'"):
        fe.simulate(sir(beta=draws["contact rate"]), START, t_end=5, out=tmp_path / "run.nc")


def test_prcc_names_bad_input():
    draws = fe.sample({"beta": (0.4, 0.6), "gamma": (0.1, 0.2)}, 20, seed=1)
    with pytest.raises(ValueError, match="'parameter'.*rename"):
        fe.prcc(draws["beta"].expand_dims(parameter=2))
    with pytest.raises(ValueError, match="gamma is NaN"):
        fe.prcc(draws["beta"].assign_coords(gamma=draws["gamma"].where(draws["beta"] > 0.5)))


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limits on files")
def test_a_file_that_may_not_grow_is_said_to_lack_space(tmp_path):
    script = """
import resource, signal, numpy as np, fastepi as fe
model = fe.model(states="x")(lambda x, r: r * x)(r=fe.axis("r", np.linspace(0, 1, 2000)))
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
try:
    fe.simulate(model, {"x": 1}, t_end=100, out="run.nc")
except (OSError, ValueError) as error:
    print(error)
"""
    assert re.search("disk", python(script, tmp_path))


# What is fast in a sweep of many must equal the same cells one by one.


def lockdown(t, start, level):
    return np.where(t >= start, 0.2, level) * (1 + 0.1 * np.sin(t))


def guarded(t, x):
    try:
        return np.ones_like(t) * float(x) / 20
    except TypeError:
        return 0 * t


SAMPLED = {
    "smooth": lambda x: sir(beta=fe.Function(lambda t, x: 0.5 * np.exp(-t / x / 9), x)),
    "guarded": lambda x: sir(beta=fe.Function(guarded, x)),
    "lag": lambda x: lagged(beta=0.5, ripe=fe.Lag(x)),
    "argument": lambda x: sir(beta=fe.Function(lockdown, x, 0.6)),
    "periodic": lambda x: sir(beta=fe.Function(lambda t, x: abs(t % 4 - 2) * x / 30, x, period=4)),
    "unreadable": lambda x: sir(beta=fe.Function(lambda t, x: np.vectorize(min)(t / x, 0.5), x)),
}


@pytest.mark.parametrize("kind", SAMPLED)
def test_sampled_shapes_give_what_each_gives_alone(kind):
    values, run = np.arange(30, 140, 7) / 10, dict(h=0.125, t0=0.3, t_end=20.3, save_every=1)
    swept = fe.simulate(SAMPLED[kind](fe.axis("x", values)), START, **run).I
    alone = [fe.simulate(SAMPLED[kind](x), START, **run).I for x in values]
    np.testing.assert_allclose(swept, alone, rtol=1e-12)


def test_a_narrow_peak_at_the_edge_of_a_sweep_is_still_warned_of():
    width = fe.axis("width", np.r_[np.linspace(2, 3, 50), 0.01, np.linspace(3.1, 4, 50)])
    beta = fe.Function(lambda t, w: 0.3 + np.exp(-(((t - 5.25) / w) ** 2)) / w, width)
    with pytest.warns(RuntimeWarning, match="width = 0.01"):
        fe.simulate(sir(beta=beta), START, t_end=10, h=1)


def test_a_constant_history_may_be_an_axis():
    model, I0 = lagged(beta=0.5, ripe=fe.Lag(10)), axis("I0", 0.01, 0.1, 3)
    given, held = (
        fe.simulate(model, {"S": 0.9, "I": I0}, t_end=30, save_every=5, **x).I
        for x in ({"history": {"I": I0}}, {})
    )
    np.testing.assert_allclose(given, held, rtol=1e-9)


@pytest.mark.parametrize("groups", [4, 40])
def test_equilibria_of_many_groups_are_those_of_one(groups):
    @fe.ode(states=("S", "I"), infected="I", dims={"S": "age", "I": "age", "C": ("age", "other")})
    def aged(S, I, beta, C):
        infections = beta * S * (C @ I)
        return 0.01 - 0.01 * S - infections, infections - 0.21 * I

    C = np.random.default_rng(0).dirichlet(np.ones(groups), groups)  # each row sums to 1
    found = fe.equilibria(aged(beta=0.5, C=C)).dropna("equilibrium", how="all")
    np.testing.assert_allclose(found.S.transpose("age", ...), [[1, 0.42]] * groups, rtol=1e-10)
    assert found.stable.values.tolist() == [0, 1]


@pytest.mark.slow
def test_a_cycle_with_a_brief_delay_is_where_a_long_run_ends():
    model = lagged(beta=fe.Seasonal(0.5, 0.1, 100), ripe=fe.Lag(5))
    end = fe.simulate(model, START, t_end=6000, save_at=[6000]).I.item()
    assert fe.equilibria(model).I.values[1] == pytest.approx(end, rel=1e-6)


def test_every_argument_of_hypot_counts():
    import math

    length = fe.model(states="x")(lambda x: math.hypot(x, 4.0, 12.0))
    assert fe.simulate(length(), {"x": 3}, t_end=1).x[-1] == pytest.approx(13)


def test_a_models_own_except_hides_nothing():
    @fe.model(states="x", dims={"x": "group"})
    def table(x, a):
        try:
            return x * [1, 2][a > 1]
        except Exception:
            return 0 * x

    with contextlib.suppress(TypeError):  # to refuse it is right too
        assert fe.simulate(table(a=4), {"x": [1, 1]}, t_end=1).x[0, -1] == 2


@pytest.mark.parametrize("h", [0.1, 0.2, 1 / 3])
@pytest.mark.parametrize("period", [7, None])
def test_a_jump_at_a_step_is_met_exactly_from_a_negative_t0(h, period):
    total = fe.ode(states="x")(lambda x, rate: rate)
    week = fe.Function(lambda t: np.where(t % 7 < 5, 1, 0.3), period=period)
    run = fe.simulate(total(rate=week), {"x": 0}, h=h, t0=-6, t_end=64, save_at=[64])
    assert run.x.item() == pytest.approx(56, rel=1e-11)


def test_one_bistable_patch_among_many_is_found():
    @fe.ode(states="I", infected="I", dims={"I": "patch", "b": "patch"})
    def patches(I, b):
        return b * I * I * (1 - I) - I

    found = fe.equilibria(patches(b=np.r_[np.linspace(1, 3.9, 59), 6])).dropna("equilibrium")
    roots = 0.5 + np.array([-0.5, -0.5, 0.5]) * np.sqrt([1, 1 / 3, 1 / 3])
    np.testing.assert_allclose(found.I.isel(patch=-1), roots, atol=1e-12)


def test_elasticities_neither_advises_nor_takes_a_file():
    with pytest.raises(ValueError, match="; sweep fewer cells at a time$"):
        fe.elasticities(sir, {"beta": 0.5, **HUGE})
    with pytest.raises(TypeError, match="takes no out"):
        fe.elasticities(sir, {"beta": 0.5}, out="e.nc")


def test_a_helpers_own_except_hides_nothing():
    def factor(a):
        try:
            return [1.0, 2.0][int(a > 1)]
        except Exception:
            return 0.0

    @fe.model(states="x", dims={"x": "group"})
    def table(x, a):
        return x * factor(a)

    with warnings.catch_warnings(action="ignore"):  # numba compiles the helper, which is slower
        assert fe.simulate(table(a=4), {"x": [1, 1]}, t_end=1).x[0, -1] == 2
