"""What a leaf knows about itself, what it refuses, and when it is compiled again."""

import math
import multiprocessing
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import fastepi as fe
from fastepi.compiler.codegen import cache
from fastepi.compiler.jit.leaf import Leaf


def test_a_leaf_knows_whether_it_is_random():
    def noise():
        return random.random()

    assert Leaf(lambda x: np.random.binomial(int(x), 0.1)).is_random
    assert Leaf(lambda x: x + noise()).is_random
    assert not Leaf(lambda x: np.exp(x)).is_random


def halved(x):
    while x > 1:
        x /= 2
    return x


@pytest.mark.parametrize(
    ("fn", "words"),
    [
        (lambda x: np.exp(x) + math.sin(x) ** 0.97 + x**0.5 + int(x) ** 3, None),
        (lambda x: np.where(x > 1, x, 0), None),
        (lambda x: math.tan(x) + math.gamma(x), "calls gamma, tan"),
        (lambda x: np.ones(int(x)).sum(), "makes an array"),
        (lambda x: x * random.random(), "random"),
        (lambda x: math.sqrt(x) + math.erf(x), "calls erf"),
        (halved, "loop"),
    ],
)
def test_a_leaf_says_what_keeps_it_from_vectorising(fn, words):
    obstacle = Leaf(fn).obstacle()
    assert words in obstacle if words else obstacle is None


def prints(x):
    print(x)
    return x


def prints_in_a_helper(x):
    return prints(x)


def prints_text(x):
    print("here")
    return x


def leaves_numba(x):
    with numba.objmode(y="float64"):
        y = time.time()
    return x + y


@pytest.mark.parametrize(
    ("rule", "line"),
    [
        (prints, "print(x)"),
        (prints_in_a_helper, "print(x)"),
        (prints_text, 'print("here")'),
        (leaves_numba, "numba.objmode"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*object mode")
def test_what_needs_the_interpreter_is_refused_at_its_line(rule, line):
    with pytest.raises(TypeError, match="print or objmode") as caught:
        fe.model(states="x")(rule)()
    assert line in str(caught.value)


def test_an_exception_that_carries_a_value_only_fails_its_cell():
    @fe.model(states="x")
    def fussy(x):
        if x > 1:
            raise ValueError("too large", x)
        return x

    with pytest.warns(RuntimeWarning, match="1 cell"):
        result = fe.simulate(fussy(), {"x": fe.axis("start", [1, 2])}, t_end=1)
    np.testing.assert_array_equal(result.x[:, -1], [1, np.nan])


def test_a_disabled_jit_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        Leaf(lambda x: x + 0.123).compile()


def test_the_settings_that_change_code_are_in_the_key(monkeypatch, tmp_path):
    monkeypatch.setenv("FASTEPI_CACHE_DIR", str(tmp_path))

    def entries_after(**settings):
        for name, value in settings.items():
            monkeypatch.setattr(numba.config, name, value)
        cache.fetch("subject", lambda: cache.Entry(b"", {}))
        return len(list(tmp_path.iterdir()))

    assert entries_after() == entries_after(NUMBA_NUM_THREADS=17, CACHE_DIR="elsewhere") == 1
    assert entries_after(BOUNDSCHECK=0) == 2
    assert entries_after(DEBUGINFO_DEFAULT=1) == 3


def shifted(by):
    model = fe.model(states="x")(lambda x: x + by)()
    return float(fe.simulate(model, {"x": 0}, t_end=1).x[-1])


def test_many_threads_compile_at_once():
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(shifted, [1.5, 2.5, 3.5] * 2)) == [1.5, 2.5, 3.5] * 2


def compile_something():
    Leaf(lambda x: x + 0.456).compile()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_fork_while_another_thread_compiles():
    holding = threading.Event()

    def hold():
        with cache.COMPILING:
            holding.set()
            time.sleep(0.2)

    threading.Thread(target=hold).start()
    holding.wait()
    child = multiprocessing.get_context("fork").Process(target=compile_something, daemon=True)
    child.start()
    child.join(30)
    assert child.exitcode == 0
