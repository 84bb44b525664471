"""The README's example. Run it with `python sweeps/example.py [folder]`."""

import sys
from pathlib import Path

import numpy as np

import fastepi as fe

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(exist_ok=True)

beta0 = fe.axis("beta0", np.linspace(0.05, 3, 296))
h = fe.axis("h", np.linspace(0.1, 5, 50))
I0 = fe.axis("I0", [0.001, 0.1, 0.6])

model = fe.EcoEpi(
    Lambda=0.3, mu=0.1, a=0.4, c=0.18, r=0.3, b=0.2, gamma=0.1, theta=0.9,
    beta=fe.Seasonal(beta0, 0.7, period=10), eta=fe.Seasonal(0.3, 0.7, period=10),
)  # fmt: skip
ds = fe.threshold_map(model, {"S": 0.8, "I": I0, "P": 0.1}, h=h, t_end=2000, out=folder / "map.nc")
fe.plot.regions(ds.sel(I0=0.1)).figure.savefig(folder / "map.png", dpi=130)

for name, flags in (("region", fe.Region), ("outcome", fe.Outcome)):
    print(name)
    for flag in flags:
        print(f"  {flag.name.lower():17}{float((ds[name] == flag).mean()):7.1%}")
print(f"wrote {folder / 'map.nc'} and {folder / 'map.png'}")
