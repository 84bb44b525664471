"""Time runners in turn, in one process, once they are seen to agree."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

Runner = Callable[[], Any]


def race(
    runners: Mapping[str, Runner], rtol: float | None = 1e-7, rounds: int = 7
) -> dict[str, float]:
    """The best time of each, in seconds. Unless `rtol` is None, all must agree."""
    answers = [np.array(run()) for run in runners.values()]  # this also compiles
    for answer in answers[1:] if rtol is not None else ():
        np.testing.assert_allclose(answer, answers[0], rtol=rtol or 0, atol=1e-200)
    best = dict.fromkeys(runners, np.inf)
    for _ in range(rounds):
        for name, run in runners.items():
            time.sleep(0.02)  # OpenMP's and JAX's threads spin for a while after their work
            started = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - started)
    return best


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, a row as soon as it is measured."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(
            f"| {' | '.join(f'{x:.2f}' if isinstance(x, float) else str(x) for x in row)} |",
            flush=True,
        )
