import datetime as dt
import os
from pathlib import Path

import numpy as np
import pandas as pd

from episweep.cli import workloads
from episweep.sweeps.specs.spec import Overrides, resolve

SCENARIOS = {"network": 480, "cohort": 8000, "border": 8000}


def resolved(model, scenarios, data=None, **keys):
    data = data or (os.environ.get("EPISWEEP_BENCH_DATA") if model == "network" else None)
    return resolve(workloads.spec(model, scenarios, **keys), Overrides(data))


def sample(count):
    """The overnight sensitivity sample of `network`."""
    ranges = {
        "beta_i": (0.015, 0.025),
        "beta_e": (0.015, 0.025),
        "alpha": (0.11, 0.17),
        "theta_e": (0.4, 0.6),
        "seed_cases": (5, 20),
        **workloads.RANGES["network"],
    }
    ranges = {name: {"from": low, "to": high} for name, (low, high) in ranges.items()}
    return {"method": "sobol", "count": count, "parameters": ranges}


def write_network(folder, cities, links, days=57):
    """A data folder in which every city has `links` destinations, drawn at random."""
    folder, random, code = Path(folder), np.random.default_rng(0), np.arange(cities)
    folder.mkdir(exist_ok=True)
    names = ["Wuhan", *(f"City {k}" for k in code[1:])]
    table = {"code": code, "name": names, "population": 2e6, "region": ["wuhan"] + ["other"] * (cities - 1)}
    pd.DataFrame(table).to_csv(folder / "cities.csv", index=False)
    origin = np.repeat(code, links)
    steps = np.concatenate([1 + random.choice(cities - 1, links, replace=False) for _ in code])
    one_day = pd.DataFrame({"origin": origin, "destination": (origin + steps) % cities})
    with (folder / "flows.csv").open("w") as file:
        for day in range(days):
            date, travellers = (
                dt.date(2020, 1, 1) + dt.timedelta(day),
                random.integers(1, 5000 // links, len(origin)),
            )
            one_day.assign(date=str(date), travellers=travellers).to_csv(file, index=False, header=day == 0)
    return str(folder.absolute())
