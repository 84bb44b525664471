"""A Ricker host with an infection. Run it with `python kernels/ricker.py`.

Above r = 2 the host alone cycles, and later turns chaotic. The growth rate of a vanishing
infection is then the mean of log(survival + beta * S) over that attractor.
"""

import numpy as np

import fastepi as fe


@fe.model(states=("S", "I"), infected="I", transmission="beta")
def ricker(S: float, I: float, r: float, beta: float, survival: float) -> tuple[float, float]:
    infections = S * (1 - fe.exp(-beta * I))  # -fe.expm1(-beta * I) would keep more digits
    return (S - infections) * fe.exp(r * (1 - S - I)), survival * I + infections


if __name__ == "__main__":
    r, beta = fe.axis("r", np.linspace(1, 3, 101)), fe.axis("beta", np.linspace(0.5, 1.5, 81))
    ax = fe.plot.regions(fe.thresholds(ricker(r=r, beta=beta, survival=0.3)))
    ax.set_title("Ricker host: cycles raise the threshold")
    ax.figure.savefig("ricker.png", dpi=150)
    print("wrote ricker.png")
