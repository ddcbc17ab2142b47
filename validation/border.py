"""Compare `border` with its paper: python -m validation.border

border-table-s4.csv is Table S4 of the supplement to China CDC Weekly, doi 10.46234/ccdcw2022.048.
"""

from pathlib import Path

import pandas as pd
from tabulate import tabulate

import episweep

AXES = ["booster", "travel", "quarantine", "protection", "detection"]


def errors():
    """Percent, for each scenario and output, allowing 0.5 for the table's rounding."""
    table = pd.read_csv(
        Path(__file__).with_name("border-table-s4.csv"), dtype=dict.fromkeys(AXES, str)
    ).set_index(AXES)
    model = episweep.run("border-2022")[list(table)].to_dataframe().loc[table.index]
    return 100 * ((model - table).abs() - 0.5).clip(lower=0) / table.clip(lower=1)


def comparison():
    found = errors()
    fit = found.eval("booster == 'low' and travel != '0.5'")
    rows = [
        [name, *(part[name].quantile(q) for part in (found[fit], found[~fit]) for q in (0.5, 0.9, 1))]
        for name in found
    ]
    header = [
        "Error, %",
        *(f"{part} {which}" for part in ("Fit", "Held-out") for which in ("median", "p90", "max")),
    ]
    return tabulate(rows, header, "github", floatfmt=".2f")


if __name__ == "__main__":
    print(comparison())
