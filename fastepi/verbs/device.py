"""The argument `device`: run a verb's cells on a GPU, or refuse what cannot run there."""

from ..checks import choice
from ..compiler.lower.rule import Rule
from ..engine.gpu import cuda
from ..sweep import schedule
from ..sweep.call import Call
from ..sweep.cluster import Cluster


def on_device(call: Call, device: str, *further: Rule) -> Call:
    """Return the call for this device. `further` are the rules that it runs beside the model's."""
    if choice("device", device, ("cpu", "cuda")) == "cpu":
        return call
    equations = call.equations
    for rule in (equations.rule(call.plan.scheme), *equations.rules, *further):
        if obstacle := rule.obstacle_to_a_gpu():
            whose = "a function in of=" if rule in further else equations.name
            raise ValueError(
                f"device is 'cuda', but {whose} {obstacle}, which a GPU cannot run; keep to what "
                "the manual lists under 'What runs at vector speed', or leave device out"
            )
    if not isinstance(schedule.current(), Cluster):  # whose workers look for their own
        cuda()
    call.arguments["device"] = device  # so that no stored run is resumed with other last bits
    return call.with_plan(on_gpu=True)
