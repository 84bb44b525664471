"""Run tasks on a `distributed` cluster, and take their results in the calling thread."""

import itertools
import queue
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .tasks import Consumer, Key, Task, abandon

if TYPE_CHECKING:
    from distributed import Client, Future

_LEAST_TASKS = 4  # for each thread, so that none waits for the client
_MOST_TASKS = 128  # for each thread; enough for an adaptive cluster to notice tasks of 40 ms
_MOST_BYTES = 2**27  # for each thread, of results that could end up waiting for the client
_PATIENCE = 0.5  # seconds between looks for new workers, while no result arrives


@dataclass(frozen=True)
class Cluster:
    """A scheduler that sends tasks to the workers of a `distributed` client."""

    client: "Client"

    def threads(self) -> int:
        """Return how many threads its workers have now, or 1 if it has none yet."""
        return max(1, sum(self.client.nthreads().values()))

    def run(self, tasks: Iterator[tuple[Key, Task]], consume: Consumer, task_bytes: int) -> None:
        """Run the tasks, a window of them for each thread at a time, and `consume` each result.

        An adaptive cluster grows only with the work that it can see, so the window opens while the
        client keeps up. It closes when results pile up, since more workers would only add to them.
        """
        window = _LEAST_TASKS
        widest = min(_MOST_TASKS, _MOST_BYTES // task_bytes)
        pending: set[Future] = set()
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        try:
            while True:
                room = window * self.threads() - len(pending)  # workers come and go
                for key, task in itertools.islice(tasks, max(room, 0)):
                    future = self.client.submit(task, key=key)
                    pending.add(future)
                    future.add_done_callback(finished.put)
                if not pending:
                    return
                try:
                    future = finished.get(timeout=_PATIENCE)
                except queue.Empty:
                    continue
                consume(future.key[1], future.result())
                pending.remove(future)
                future.release()
                wanted = 2 * window if finished.empty() else window // 2
                window = max(_LEAST_TASKS, min(wanted, widest))
        finally:
            with suppress(Exception):  # the cluster may be gone, and the first error says more
                self.client.cancel(list(pending))

    def abandon(self, sweep: str) -> None:
        """Tell each worker to stop this sweep. Cancelling a task does not stop it once it runs."""
        with suppress(Exception):
            self.client.run(abandon, sweep, callback_timeout=1)
