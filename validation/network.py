"""Compare `network` with Xu, Zhang et al. 2020: python -m validation.network DATA_FOLDER"""

import sys
import tomllib

import numpy as np
from tabulate import tabulate

import episweep
from episweep.sweeps.specs.source import examples

CHECKPOINTS = {  # the paper's cases and infected cities
    "2019-12-31": (53, 23),
    "2020-01-16": (1059, 178),
    "2020-01-29": (7780, 301),
    "2020-02-05": (10345, 314),
    "2020-02-15": (8920, 310),
    "2020-02-28": (3886, 288),
    "2020-03-05": (1913, 253),
    "2020-03-16": (267, 99),
    "2020-03-28": (22, 1),
    "2020-04-14": (1, 1),
}
SHRINKING = [(3, 4), (3, 4), (3, 6), (6, 12), (6, 14)]


def joined(values, form):
    return ", ".join(format(float(value), form) for value in values)


def fitted(data):
    run = episweep.simulate("network", data).sel(date=list(CHECKPOINTS))
    cases, cities = zip(*CHECKPOINTS.values(), strict=True)
    rows = [
        ["Cases, paper", *cases],
        ["Cases, model", *run.cases.values.round()],
        ["Cities, paper", *cities],
        ["Cities, model", *run.infected_cities.values],
    ]
    return tabulate(rows, ["", *(date[5:] for date in CHECKPOINTS)], "github")


def not_fitted(data):
    spec = tomllib.loads(examples()["five-stages"].read_text())
    sweep = episweep.run(spec, data=data)
    tight = episweep.run(spec | {"fixed": {"capacity": 1.25}}, data=data)
    normal = sweep.sel(travel_level=1)
    growth = 1 + normal.case_change

    def grows(stage, kappa_i, kappa_e):
        return growth.isel(start=stage).sel(kappa_i=kappa_i, kappa_e=kappa_e).item()

    def first_step(axis):
        cases = sweep.cases.isel(
            {name: -1 for name in ("kappa_i", "kappa_e", "travel_level") if name != axis}
        )
        return 100 * (1 - cases.isel({axis: -2}) / cases.isel({axis: -1}))

    def peak_costs(result):
        return joined(100 * result.cost.max(["kappa_i", "kappa_e", "travel_level"]), ".2g") + "%"

    peaks = [normal.cost[k].where(normal.cost[k] == normal.cost[k].max(), drop=True) for k in range(4)]
    shares = {"contacts": {f"1/{k}": {"kappa_i": 9 / k, "kappa_e": 16 / k} for k in (4, 3)}}
    turning = episweep.run(spec | {"fixed": {"start": "2020-02-05"}, "grid": shares}, data=data).turning_day
    rows = [
        [
            "Growth with no control, peak and declining stages",
            "20×, 3×",
            f"{grows(2, 9, 16):.1f}×, {grows(3, 9, 16):.1f}×",
        ],
        [
            "(κ_I, κ_E) of the highest cost, first four stages",
            "(9,12) (9,4) (9,0) (9,10)",
            " ".join(f"({peak.kappa_i[0]:g},{peak.kappa_e[0]:g})" for peak in peaks),
        ],
        ["Highest cost, five stages", "4, 40, 90, 20, 0.5%", peak_costs(sweep)],
        ["The same with `capacity` 1.25", "", peak_costs(tight)],
        [
            "Fall in cases from the first step of κ_I",
            "9.6, 12, 15, 16, 11%",
            joined(first_step("kappa_i"), ".0f") + "%",
        ],
        ["The same for κ_E", "12, 14, 16, 23, 26%", joined(first_step("kappa_e"), ".0f") + "%"],
        [
            "The same for travel",
            "2.4, 0.21, -0.51, -0.80, 0.88%",
            joined(first_step("travel_level"), ".2g") + "%",
        ],
        [
            "Turning point at a quarter to a third of normal contacts, peak stage",
            "two weeks",
            f"day {np.nanmin(turning):g} to {np.nanmax(turning):g}",
        ],
        [
            "Growth in 30 days at " + " ".join(f"({i},{e})" for i, e in SHRINKING) + ", five stages",
            "all below 1",
            joined((grows(k, *point) for k, point in enumerate(SHRINKING)), ".2f"),
        ],
        ["Growth at (9,10), declining stage", "below 1", f"{grows(3, 9, 10):.1f}"],
        [
            "Growth with one κ cut alone, (3,16) and (9,4), peak stage",
            "ends",
            f"{grows(2, 3, 16):.1f}, {grows(2, 9, 4):.1f}",
        ],
    ]
    return tabulate(rows, ["Finding", "Paper", "Model"], "github", disable_numparse=True)


if __name__ == "__main__":
    print(fitted(sys.argv[1]), not_fitted(sys.argv[1]), sep="\n\n")
