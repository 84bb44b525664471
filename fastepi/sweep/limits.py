"""The limits of a call. Each is checked before anything is allocated."""

from ..checks import check_limit

MAX_STEPS = 10**10  # for one cell
MAX_SAVED = 10**7  # times or samples for one cell
MAX_CELLS = 10**12
MAX_CHUNKS = 10**7
MAX_FILE_BYTES = 2**44


def check_chunk_count(count: int) -> None:
    check_limit("the number of tasks", count, MAX_CHUNKS, "raise chunks, or use lazy=True")
