"""What the driver is told: a kernel when it is compiled, and its arguments when it runs."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from ..compiler.codegen.rows import Rows
from ..compiler.codegen.staging import FLOAT, INT, VECTOR, Operand, Value

# Lanes that take their steps together. Four vectors hide the wait for a division, and so few
# lanes keep their state, and a ring's sums, in registers.
BLOCK = 32
# The width of a small model's kernel: two of the widest vectors. A block is padded to a multiple
# of the width, so every cell meets the very same instructions.
PACK = 2 * VECTOR
AGES_IN_A_STEP = 16  # summing this many ages of a ring costs about as much as a step

T = TypeVar("T")  # a staged value in the driver; numbers or arrays of them in Python


class Inputs(NamedTuple):
    """What a body sees in one step. Each value holds `Kernel.width` lanes, or one for all."""

    state: Rows
    numbers: Rows  # those that vary by lane, and then the others
    columns: Rows  # this step's row of the table
    past: list[Rows]  # for each kind of weighted sum, that of each ring
    constants: Value  # a pointer to the arrays that all cells share
    step: Value  # how many steps come before this one, as a float
    record: Callable[[Value, Operand], Value]  # (lane, row) -> a pointer to that cell's record


class Update(NamedTuple):
    """What a body returns for one step."""

    state: Sequence[Operand]
    pushed: Sequence[Operand] = ()  # for each ring, its next value; and so again for each push
    scale: Operand = 1.0  # a factor for the whole of each ring in `scaled`, that value included
    scaled: Sequence[int] = ()


class Kernel(NamedTuple):
    """All that the machine code depends on: never a value, so a new grid compiles nothing."""

    body: Callable[[Inputs], Update]
    rows: int  # of the state, without its rings
    varying: int  # how many numbers differ between lanes
    shared: int  # and how many do not
    columns: int
    rings: tuple[int, ...] = ()  # for each ring, which set of weights it is summed with
    sums: int = 0  # weighted sums of each ring
    pushes: int = 1  # values that a step adds to each ring
    resets: tuple[int, ...] = ()  # rows that are set to 0 once they have been recorded
    # These pick one of the three forms of a kernel, which can differ in the last bit: vectors on a
    # shared clock, vectors with own clocks, or one cell alone.
    width: int = 1  # lanes that the body is given at once; with 1, each cell runs alone
    own_clocks: bool = False  # each lane has its own count of steps, and its own weights
    own_ages: bool = False  # and those weights are so few that each lane sums its own alone
    listens: bool = False  # the body hears Ctrl-C by itself, as the solver's does
    on_gpu: bool = False  # each cell is a thread, so the width is 1, with either kind of clock

    @property
    def block(self) -> int:
        """How many lanes take their steps together."""
        return BLOCK if self.width > 1 else 1

    @property
    def weighs_by_lane(self) -> bool:
        """Whether each lane sums its rings by itself."""
        return self.own_ages or self.width == 1

    @property
    def weight_sets(self) -> int:
        """How many different sets of weights its rings are summed with."""
        return max(self.rings, default=-1) + 1


class Segment(NamedTuple, Generic[T]):
    """One piece of work: the cells `order[first:last]` take the steps from `begin` to `end`."""

    first: T
    last: T
    group: T  # its row in shared, stops, weights and ages
    ring_length: T
    begin: T
    end: T
    row: T  # its first row in the table
    rows: T  # after this many the table repeats
    stop: T  # its next stop; the driver moves it on


class OwnClock(NamedTuple, Generic[T]):
    """A lane's own share of a segment. The segment then counts steps from each lane's `begin`."""

    group: T  # its row in stops and weights
    ring_length: T
    begin: T
    steps: T
    stop: T


class Arguments(NamedTuple, Generic[T]):
    """The driver's arguments: addresses of arrays, and then their sizes."""

    segments: T  # (n_segments, Segment)
    clocks: T  # (cell in order, OwnClock)
    order: T  # the cells, as the segments take them
    stops: T  # (groups, n_stops): the steps after which the state is recorded
    ages: T  # (groups, weight sets, 2): the range of ages that have a weight
    own_ages: T  # the same for each group, where `ages` are of blocks
    columns: T  # the addresses of the table's columns
    lane_numbers: T  # the addresses of the numbers that vary, each one for every cell
    shared: T  # (groups, the other numbers)
    constants: T
    weights: T  # (groups, weight sets, sums, depth)
    state: T  # (rows + rings * depth, n_cells), changed in place; each ring the latest first
    record: T  # (row, 2): the address of the row's record, and the floats from cell to cell in it
    record_places: T  # for each cell in order, its place there
    saw_failure: T  # (1,): set if a recorded value is not finite, which saves reading them again
    is_stopped: T  # (1,): once another thread sets it, a kernel that may loop ends after its step
    scratch: T  # room for the rings of one block
    workspace: T  # room for the kernel's large arrays
    n_segments: T
    n_cells: T
    n_stops: T
    depth: T
    record_rings: T  # whether the record has the rows of the rings too


_INTS = INT.as_pointer()
_FLOATS = FLOAT.as_pointer()
ARGUMENT_TYPES = Arguments(
    **dict.fromkeys(Arguments._fields, INT)
    | dict.fromkeys(("segments", "clocks", "order", "stops", "ages", "own_ages"), _INTS)
    | dict.fromkeys(("record", "record_places", "saw_failure", "is_stopped"), _INTS)
    | dict.fromkeys(("columns", "lane_numbers"), _FLOATS.as_pointer())
    | dict.fromkeys(("shared", "constants", "weights", "state", "scratch", "workspace"), _FLOATS)
)
