"""A paper's analysis of a seasonal vector-borne disease. Time is in days."""
# mypy: allow-untyped-defs, disable-error-code="arg-type, union-attr"

from pathlib import Path

import numpy as np

import fastepi as fe

N, YEAR = 10_000, 365
AT = dict(bites=0.45, mosquitoes=1.5, rains=0.6, death=0.1, incubation=10, illness=5, immunity=730)


@fe.model(
    states=("S", "I", "M", "E", "V", "cases"),  # M, E and V are the mosquitoes' S, E and I
    infected=("I", "E", "V"),
    transmission="b",
    counters="cases",
)
def fever(S, I, M, E, V, cases, dt, emergence, bites, death, incubation, illness, immunity, b=0.5):
    (infected,) = fe.exits(S, dt, b * bites * V / N)
    (recovered,) = fe.exits(I, dt, 1 / illness)
    (waned,) = fe.exits(N - S - I, dt, 1 / immunity)
    exposed, died = fe.exits(M, dt, 0.5 * bites * I / N, death)
    infectious, died_exposed = fe.exits(E, dt, 1 / incubation, death)
    (died_infectious,) = fe.exits(V, dt, death)
    M += np.random.poisson(emergence * dt) - exposed - died
    E, V = E + exposed - infectious - died_exposed, V + infectious - died_infectious
    return S + waned - infected, I + infected - recovered, M, E, V, cases + infected


def town(**changes):
    p = AT | changes
    emergence = fe.Seasonal(N * p.pop("mosquitoes") * AT["death"], p.pop("rains"), YEAR)
    return fever(emergence=emergence, **p)


def mean(**changes):
    return town(**changes).mean_field()


def keep(ax, name, **labels):
    ax.set(**labels)
    ax.figure.set_size_inches(5.5, 3.4)
    Path("output").mkdir(exist_ok=True)
    ax.figure.savefig(f"output/{name}.pdf")


mosquitoes = fe.axis("mosquitoes", np.linspace(0.1, 2, 40))
rains = fe.axis("rains", np.linspace(0, 1, 30))
R0 = fe.reproduction_number(mean(mosquitoes=mosquitoes, rains=rains))
ax = fe.plot.field(R0, "R0", contours=[1])
keep(ax, "r0", xlabel="mosquitoes per person", ylabel="strength of the rainy season")

keep(fe.plot.sensitivity(fe.elasticities(mean, AT)), "elasticities")

draws = fe.sample({name: (0.7 * x, 1.3 * x) for name, x in AT.items()}, 1000, seed=1)
keep(fe.plot.sensitivity(fe.prcc(fe.reproduction_number(mean(**draws)).R0)), "prcc")

diagram = fe.bifurcations(lambda bites: mean(bites=bites), (0.2, 0.45))
ax = fe.plot.bifurcation(diagram, state="I")
keep(
    ax, "bifurcation", xlabel="bites per mosquito and day", ylabel="ill at the height of the rains"
)

nets = fe.axis("scenario", {"nothing": 0, "nets": 0.1, "spraying": 0, "both": 0.1})
spray = fe.axis("scenario", {"nothing": 0, "nets": 0, "spraying": 0.15, "both": 0.15})
model = mean(bites=0.45 * (1 - nets), death=0.1 * (1 + spray))
start = {"S": N - 10, "I": 10, "M": 1.5 * N, "E": 0, "V": 0}
found = fe.summary(model, start, ("I", "cases"), t0=270, t_end=270 + YEAR)
print(found[["I_max", "I_max_time", "cases_last"]].reset_coords(drop=True).to_pandas().round())
run = fe.simulate(model, start, t0=270, t_end=270 + YEAR)
keep(fe.plot.trajectories(run, states="I"), "scenarios", xlabel="day", ylabel="people ill")

day = fe.axis("day", np.arange(0, YEAR, 7))
one = {
    "S": N - 1,
    "I": 1,
    "M": np.round(1.5 * N * (1 + 0.6 * np.cos(2 * np.pi * (day - 10) / YEAR))),
}
fate = fe.extinction(town(), start | one, t0=day, t_end=999, repeats=4000, seed=1, established=100)
ax = fe.plot.field(1 - fate.probability)
keep(ax, "outbreak", xlabel="day of the first case", ylabel="probability of an outbreak")
