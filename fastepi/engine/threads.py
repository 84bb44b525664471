"""The driver for a GPU, on which each cell is a *thread*: a block of one lane."""

from ..compiler.codegen.staging import STAGE, Value, repeat, select, use_workspace, variable, when
from .driver import run_segment, segment_at
from .kernel import BLOCK, Arguments, Kernel, Segment


def write_thread(kernel: Kernel, number: Value, *values: Value) -> None:
    """Stage what the thread with this number does. The first has the first segment's first cell.

    Other threads may yet read its segment, so it writes its next stop to a second copy of the
    segments, which follows the first.
    """
    args = Arguments(*values)
    STAGE.get().usage.is_thread = True
    use_workspace(args.workspace)
    place = segment_at(args, 0).first[0] + number

    low, high = variable(0), variable(args.n_segments - 1)
    with repeat() as only_while:  # bisect for the first segment that ends after this place
        only_while(low[0] < high[0])
        middle = (low[0] + high[0]) // 2
        is_later = segment_at(args, middle).last[0] <= place
        low[0], high[0] = select(is_later, middle + 1, low[0]), select(is_later, high[0], middle)
    segment = Segment(*(field[0] for field in segment_at(args, low[0])))

    # The rings of BLOCK neighbours lie as those of one block do, so that they are read together.
    block = place // BLOCK
    rings = args.scratch.at(block * BLOCK * (args.depth * len(kernel.rings) - 1) + place)
    with when((place >= segment.first) & (place < segment.last)):
        run_segment(
            kernel,
            args._replace(scratch=rings),
            segment._replace(first=place, last=place + 1),
            segment_at(args, args.n_segments + low[0]).stop,
        )
