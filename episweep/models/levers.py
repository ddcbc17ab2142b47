"""The question of Xu, Zhang et al. 2020: at each stage, what does each lever buy, and at what cost?

The two are shown side by side and never divided, since many policies cost next to nothing. Like the rest of a
summary, this reads a few values through h5py alone.
"""

from typing import Any

import numpy as np

from episweep.io.display import labels, number, point
from episweep.io.ranking import ranked
from episweep.io.result import attribute, dims_of
from episweep.printing import tabulate

LEVERS = ("kappa_i", "kappa_e", "travel_level")
_MOST_STAGES = 6
_FREE = 1e-12  # A smaller cost is rounding.


def suits(file: Any) -> bool:
    """Whether it has the network's cases and cost over all three levers, a few starts and nothing else."""
    if attribute(file, "model") != "network" or not {"cases", "cost"} <= set(file):
        return False
    return (
        set(dims_of(file["cases"])) - {"start"} == set(LEVERS)
        and all(file[lever].dtype.kind in "fi" and len(ranked(file[lever][:])[1]) > 1 for lever in LEVERS)
        and len(file.get("start", ())) <= _MOST_STAGES
    )


def _percent(share: float, sign: str = "") -> str:
    size = abs(100 * share)
    if np.isnan(share):
        return "none"
    if abs(share) < _FREE:
        return "0"
    if size < 0.01:
        return "<0.01%"
    # A fall that leaves some cases must not read as 100%.
    places = 2 if size < 1 else 1 if size < 10 or 99 < size < 100 else 0
    return f"{max(100 * share, -99.9) if share > -1 else -100:{sign}.{places}f}%"


def table(file: Any) -> str:
    """Each lever alone, cut by one step and all the way, and then all of them together."""
    rising = {lever: ranked(file[lever][:])[1] for lever in LEVERS}
    highest = {lever: order[-1] for lever, order in rising.items()}

    def read(output: str, cut: dict[str, int]) -> Any:
        where = tuple((highest | cut).get(dim, slice(None)) for dim in dims_of(file[output]))
        return np.atleast_1d(file[output][where])

    policies = {
        f"{lever} {point(file[lever][order[-1]])} to {point(file[lever][k])}": {lever: k}
        for lever, order in rising.items()
        for k in (order[-2], order[0])
    }
    policies["all three, all the way"] = {lever: order[0] for lever, order in rising.items()}
    cases = read("cases", {})
    base = np.where(cases > 0, cases, np.nan)
    costs = {name: read("cost", cut) for name, cut in {"no lever cut": {}, **policies}.items()}
    paid = {name: cost for name, cost in costs.items() if not (abs(cost) < _FREE).all()}
    if len(paid) < len(costs):
        paid["any other above" if paid else "any above"] = np.zeros(len(cases))

    rows = [["Cases with no lever cut", *("none" if np.isnan(x) else number(x) for x in cases)], []]
    rows.append(["Change in cases"])
    for name, cut in policies.items():
        rows.append([f"- {name}", *(_percent(x, "+") for x in read("cases", cut) / base - 1)])
    rows += [[], ["Cost, as output lost"]]
    rows += [[f"- {name}", *map(_percent, cost)] for name, cost in paid.items()]
    staged = "start" in dims_of(file["cases"])
    titles = ["Control starts on", *labels(file["start"])] if staged else ["", "result"]
    return (
        "What each lever buys by the last day, and costs, when cut by one step and all the way.\n"
        "kappa_i and kappa_e are the daily contacts of the infected and of the exposed.\n\n"
    ) + tabulate(rows, titles, colalign=["left", *["right"] * len(cases)])
