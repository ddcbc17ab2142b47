"""The account of an import, by which its user can tell that the data is right."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from episweep.io.importing.days import UNDATED, in_words
from episweep.io.networks.tables import Cities, gaps
from episweep.printing import tabulate


def some(words: Iterable[str], most: int = 12) -> str:
    listed = list(words)
    mark = "; " if any("," in word.split(" (")[0] for word in listed[:most]) else ", "
    return mark.join(listed[:most]) + f" and {len(listed) - most:,} more" * (len(listed) > most)


def notices(flows: pd.DataFrame, cities: Cities) -> list[str]:
    days = np.unique(flows.day)
    leaving = flows.groupby(["origin", "day"]).travellers.sum().groupby("origin").max()
    lines = [f"There are {missing}"] if (missing := gaps(days)) else []
    if len(days) == 1 and days[0] != UNDATED:
        lines.append("One day is too few for a run. For these flows to serve every day, give --date every.")
    idle = np.setdiff1d(np.arange(len(cities.code)), leaving.index)
    drained = leaving.index[leaving > cities.population[leaving.index] / 2]
    kinds = {"No departures": idle, "TOO MANY departures, over half of the population in a day": drained}
    return lines + [
        f"{what}, {len(x):,} cities: {some(cities.name[x])}." for what, x in kinds.items() if len(x)
    ]


def figures(flows: pd.DataFrame, cities: Cities) -> str:
    daily = flows.groupby("day").travellers.agg(["sum", "size"])
    days, reached = daily.index.to_numpy(), len(np.union1d(flows.origin.unique(), flows.destination.unique()))
    span = (
        "all alike" if days[0] == UNDATED else f"{len(days):,}, {in_words(days[0])} to {in_words(days[-1])}"
    )
    size = f"Days: {span}. Cities: {reached:,} of {len(cities.code):,}. Flows: {len(flows):,}."
    shown = np.union1d(days[:: -(-len(days) // 14)], [days[-1], daily["sum"].idxmin(), daily["sum"].idxmax()])
    totals = [[in_words(day), f"{daily['sum'][day]:,.0f}", f"{daily['size'][day]:,}"] for day in shown]
    largest = flows.nlargest(2000, "travellers").drop_duplicates(["origin", "destination"]).head(10)
    top = [
        [in_words(day), *(f"{cities.name[k]} ({cities.code[k]})" for k in pair), f"{count:,.0f}"]
        for day, *pair, count in largest.itertuples(index=False)
    ]
    by_day = tabulate(totals, ["date", "travellers", "flows"])
    return "\n\n".join(
        [size, by_day, tabulate(top, ["largest flows", "origin", "destination", "travellers"])]
    )
