"""The limits of a call. Each is checked before anything is allocated."""

from ..checks import check_limit

MAX_STEPS = 10**10  # for one cell
MAX_SAVED = 10**7  # times or samples for one cell
MAX_PERIOD_STEPS = 10**7  # in one period of the forcing, where a verb must follow a whole one
MAX_CELLS = 10**12
MAX_CHUNKS = 10**7
MAX_FILE_BYTES = 2**44

# A check before the work looks at about this many cells and times, so that it stays quick.
CHECKED_CELLS = 64
CHECKED_TIMES = 4096


def check_chunk_count(count: int) -> None:
    """Refuse more chunks than a scheduler can be given one by one."""
    check_limit("the number of tasks", count, MAX_CHUNKS, "raise chunks, or use lazy=True")
