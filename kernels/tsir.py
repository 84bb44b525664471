"""A TSIR measles map, one step a fortnight. Run it with `python kernels/tsir.py`.

New cases go as I**0.97, so the growth factor of a vanishing infection is unbounded. There is no
growth rate and the region is UNDEFINED, but a run still shows that the infection persists.
"""

from typing import Any

import fastepi as fe


@fe.model(states=("S", "I"), infected="I", transmission="beta")
def tsir(
    S: float, I: float, births: float, beta: float, N: float, alpha: float = 0.97
) -> tuple[float, float]:
    cases = -S * fe.expm1(-beta * I**alpha / N)
    return S + births - cases, cases


def run() -> Any:
    beta = fe.Seasonal(fe.axis("beta0", [20, 30, 40]), 0.2, period=26)
    model = tsir(births=2200, beta=beta, N=3.3e6)
    return fe.threshold_map(model, {"S": 1.5e5, "I": 1000}, t_end=26 * 200)


if __name__ == "__main__":
    result = run()
    for cell in (result.sel(beta0=beta0) for beta0 in result.beta0):
        print(
            f"beta0 = {int(cell.beta0)}: growth rate {float(cell.growth_rate)}, "
            f"{fe.Region(int(cell.region)).name}, {fe.Outcome(int(cell.outcome)).name}, "
            f"{float(cell.I_mean):.0f} cases a fortnight"
        )
