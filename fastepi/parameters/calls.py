"""Calls into a user's Python, one at a time.

It may read a file through a library, such as netCDF4, that crashes if two threads use it at once.
"""

import os
import threading

_lock = threading.RLock()


def one_at_a_time() -> "threading.RLock":
    """Return the lock to hold while a user's function runs."""
    return _lock


def _renew() -> None:
    """Make a new lock, since a forked child may inherit one held by a thread that it lacks."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew)
