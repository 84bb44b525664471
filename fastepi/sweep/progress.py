"""The progress bar. By default it appears after a second, and only in a terminal or a notebook."""

import sys
import threading
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from ..checks import brief

_DELAY = 1.0  # seconds before a bar appears by itself
_REFRESH = 0.25  # seconds
_ALMOST = 0.99  # the bar stops here until the result is in its place
_LAYOUT = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"


class Progress:
    """How far a call has come. All threads may report to it, and one of its own draws it."""

    def __init__(self, verb: str, wanted: bool | None) -> None:
        """With `wanted` None, a bar appears after a delay, and only where someone can see it."""
        if not isinstance(wanted, bool | np.bool_ | None):
            raise TypeError(f"progress is {brief(wanted)}; give True or False")
        self.stage = ""  # what is going on, if not computing
        self._done = 0.0
        self._running: dict[int, float] = {}  # what each running chunk has added to that
        self._reused = 0.0
        self._complete = False
        self._lock = threading.Lock()
        self._drawer = None
        if wanted or (wanted is None and (_in_notebook() or _in_terminal())):
            self._ended = threading.Event()
            self._drawer = threading.Thread(
                target=self._draw, args=(verb, 0 if wanted else _DELAY), daemon=True
            )
            self._drawer.start()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        """Draw the bar for the last time, at 100% unless there was an error."""
        self._complete = error is None
        if self._drawer:
            self._ended.set()
            self._drawer.join()

    def advance(self, number: int, share: float, reused: bool = False) -> None:
        """Add the share of all the work that the chunk with this number has to what is done.

        Work that is `reused` says nothing of how long the rest will take.
        """
        with self._lock:
            self._done += share - self._running.pop(number, 0.0)
            self._reused += share if reused else 0

    def within(self, number: int, share: float, steps: float) -> Callable[[int], None]:
        """Return what a running chunk calls with its cell-steps, of all the call's `steps`."""

        def report(done: int) -> None:
            with self._lock:  # `steps` is an estimate, so a chunk's end is left to `advance`
                before = self._running.get(number, 0.0)
                self._running[number] = min(before + done / max(steps, 1), _ALMOST * share)
                self._done += self._running[number] - before

        return report

    def _draw(self, verb: str, delay: float) -> None:
        """Wait for `delay` seconds, and then redraw the bar until the call ends."""
        if delay and self._ended.wait(delay):
            return
        if _in_notebook() and find_spec("ipywidgets"):
            from tqdm.notebook import tqdm
        else:
            from tqdm import tqdm  # type: ignore[assignment]

        with tqdm(desc=verb, total=1, smoothing=0, bar_format=_LAYOUT) as bar:
            bar.start_t -= delay
            ended = False
            while not ended:
                ended = self._ended.wait(_REFRESH)
                bar.n = 1 if self._complete else min(self._done, _ALMOST)
                bar.initial = min(self._reused, bar.n)
                bar.set_postfix_str("" if self._complete else self.stage)


def _in_terminal() -> bool:
    return getattr(sys.stderr, "isatty", lambda: False)()


def _in_notebook() -> bool:
    """Say whether this is a Jupyter kernel, without importing IPython."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")
