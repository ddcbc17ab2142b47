"""Compare `cohort` with Zhang and Enns 2022: python -m validation.cohort"""

import numpy as np
from tabulate import tabulate

import episweep

# The paper's means. A row is a start (Table 4) or a scenario (Table 6); a column is a city.
STARTS = ["2020-01-09", "2020-01-16", "2020-01-23", "2020-01-30"]
TABLE_4 = {
    "deaths": [[1684, 6, 3, 2], [2348, 13, 5, 4], [3209, 26, 11, 8], [4336, 49, 20, 15]],
    "infections_per_10k": [
        [53.03, 1.35, 0.85, 0.56],
        [72.53, 2.99, 1.87, 1.23],
        [97.25, 6.31, 3.92, 2.56],
        [129.72, 12.64, 7.81, 5.10],
    ],
    "total_cost": [
        [29.34, 12.13, 18.17, 19.60],
        [27.44, 10.53, 15.75, 16.99],
        [25.64, 8.94, 13.32, 14.36],
        [24.04, 7.39, 10.91, 11.75],
    ],
}
WUHAN_INTERVALS = [[1615, 1750], [2250, 2442], [3061, 3348], [4132, 4530]]  # of deaths in Table 4
TABLE_6 = {  # without Wuhan
    "deaths": [[45, 19, 14], [27, 12, 8], [26, 11, 8], [24, 10, 8]],
    "infections_per_10k": [[24.71, 14.95, 9.60], [8.57, 5.10, 3.31], [6.31, 3.92, 2.56], [3.82, 2.23, 1.47]],
    "total_cost": [[5.83, 8.48, 9.12], [8.94, 13.31, 14.36], [8.94, 13.32, 14.36], [16.12, 24.13, 26.03]],
}


def pairs():
    """The table, the output, the paper's cells and the model's. Costs are in billions."""
    starts = episweep.run("cohort-start-dates").sel(start=STARTS)
    reopening = episweep.run("cohort-reopening").drop_sel(city="Wuhan")
    for table, published, result in ((4, TABLE_4, starts), (6, TABLE_6, reopening)):
        for name, cells in published.items():
            yield table, name, np.array(cells), result[name].values / (1e9 if name == "total_cost" else 1)


def cheapest_starts():
    """Wuhan's, for each daily cost of lockdown."""
    cost = episweep.run("cohort-policy-timing").total_cost.sel(city="Wuhan", moved="all", mortality_scale=1)
    return cost.idxmin("start").dt.strftime("%Y-%m-%d").values.tolist()


def comparison():
    rows = []
    for table, name, paper, model in pairs():
        # Deaths are printed whole, so a difference of up to 1 is not counted.
        error = np.where((name == "deaths") & (abs(model - paper) <= 1), 0, abs(model / paper - 1))
        rows.append(
            [f"Table {table}, `{name}`: worst of {paper.size} cells", "", f"{100 * error.max():.1f}% off"]
        )
    rows.append(["Wuhan's cheapest start, lockdown at 97.4, 194.8, 340 million a day", "01-23, 02-10, 02-20"])
    rows[-1].append(", ".join(start[5:] for start in cheapest_starts()))
    for change in ({}, {"mixing": "printed"}, {"new_year_contacts": 1.2}):
        deaths = episweep.run({"model": "cohort", "fixed": change}).deaths.sel(city="Wuhan").item()
        words = "".join(f" with `{name}` {value}" for name, value in change.items())
        rows.append([f"Deaths in Wuhan{words}", "3,209", f"{deaths:,.0f}"])
    return tabulate(rows, ["Finding", "Paper", "Model"], "github", disable_numparse=True)


if __name__ == "__main__":
    print(comparison())
