"""Seeded random networks and parameters."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np


@dataclass
class Net:
    population: np.ndarray
    regions: list
    flows: dict  # date: [origin, destination]
    schedule: list  # of (date, region, kappa_i, kappa_e, recovery, death)

    def write(self, folder):
        folder.mkdir(exist_ok=True)
        cities = ["code,name,population,region,lat,lon"]
        for k, (people, region) in enumerate(zip(self.population, self.regions, strict=True)):
            cities.append(
                f"{100 + k},{f'Town {k}' if k else 'Wuhan'},{people},{region},{30 + k % 9},{110 + k % 7}"
            )
        flows = ["date,origin,destination,travellers"]
        for day, matrix in self.flows.items():
            flows += [f"{day},{100 + a},{100 + b},{matrix[a, b]}" for a, b in np.argwhere(matrix)]
            flows += [] if matrix.any() else [f"{day},100,100,0"]
        tables = {"cities": cities, "flows": flows}
        if self.schedule:
            rows = (",".join(map(str, row)) for row in self.schedule)
            tables["schedule"] = ["date,region,kappa_i,kappa_e,recovery,death", *rows]
        for name, lines in tables.items():
            (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
        return folder


def day(offset, origin=date(2020, 1, 1)):
    return origin + timedelta(int(offset))


def random_network(seed, cities, density=0.6, scheduled=False):
    random = np.random.default_rng(seed)
    population = random.uniform(2e5, 5e6, cities).round()
    labels = ["north", "south", "east", "west"] if scheduled else ["wuhan", "hubei", "other"]
    regions = [labels[0], *random.choice(labels[1:], cities - 1).tolist()]
    flows = {}
    for k in range(-24 if scheduled else 0, 100 if scheduled else 57):
        links = (random.random((cities, cities)) < density) & ~np.eye(cities, dtype=bool)
        scale = np.minimum.outer(population, population) * 0.01 / (density * cities)
        flows[day(k)] = (links * scale * random.random((cities, cities))).round(3)
    schedule = [
        (day(k), region, *random.uniform(0, (12, 20, 0.2, 0.02)))
        for region in sorted(set(regions))
        for k in (-30, *random.choice(80, 3, replace=False))
    ]
    return Net(population, regions, flows, schedule if scheduled else [])


def random_parameters(random, scheduled=False):
    found = {
        "start": day(random.integers(-24, 75)),
        "days": int(random.integers(1, 45)),
        "kappa_i": random.uniform(0, 14),
        "kappa_e": random.uniform(0, 20),
        "travel_level": random.uniform(0, 1.5),
        "beta_i": random.uniform(0.005, 0.03),
        "beta_e": random.uniform(0.005, 0.03),
        "theta_e": random.uniform(0.1, 0.9),
        "alpha": random.uniform(0.05, 0.4),
        "recovery_scale": random.uniform(0.2, 3),
        "death_scale": random.uniform(0.2, 3),
        "seed_cases": random.uniform(0.5, 300),
        "flow_scale": random.uniform(0.2, 1.5),
        "capacity": random.uniform(0.5, 30),
        "normal_contacts": random.uniform(10, 20),
        "smoothing": random.choice([0, random.uniform(0.05, 0.95)]),
    }
    built_in = {
        "control_start": day(random.integers(0, 40)),
        "ramp_hubei": random.choice([0, random.uniform(1, 20)]),
        "ramp_other": random.uniform(1, 20),
        "floor_hubei": random.uniform(0.01, 0.5),
        "floor_other": random.uniform(0.01, 0.5),
    }
    return found if scheduled else found | built_in
