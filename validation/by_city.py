"""How `network-by-city` fits cities that it has seen, and others: python -m validation.by_city DATA_FOLDER"""

import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import spearmanr
from tabulate import tabulate

import episweep
from episweep.fitting import problem
from episweep.sweeps.specs.source import examples
from episweep.sweeps.specs.spec import Overrides

NAME, WUHAN, FOLDS, FEWEST = "network-by-city", "420100", 4, 10


class Cities:
    """Each city's cases over all the weeks that are fitted."""

    def __init__(self, data):
        self.data, self.problem = data, problem.resolve(NAME, Overrides(data=data))
        self.codes, self.fitter = self.problem.model.labels("city"), self.problem.fitter
        self.of_target = self.problem.series[0].elements[:, None] == np.arange(len(self.codes))
        self.reported = self.fitter.likelihood.observed @ self.of_target

    def _modelled(self, columns):
        return self.fitter.likelihood.expected(self.fitter.cells(columns), columns) @ self.of_target

    def by_default(self):
        parameters = self.problem.model.parameters
        return self._modelled({name: np.array([parameters[name].default]) for name in self.fitter.priors})

    def by_fit(self, fit):
        """`[draw, city]`, whichever cities the fit has seen."""
        columns = {name: fit[name].values for name in self.fitter.priors if name in fit}
        return self._modelled(
            columns | {f"contact_scale[{x}]": fit.contact_scale.sel(city=x).values for x in self.codes}
        )

    def unseen(self):
        """Each city by a fit without its quarter of them. Wuhan, the source, is in every fit."""
        spec = tomllib.loads(examples()[NAME].read_text())
        (keys,) = spec["observations"]
        rows = pd.read_csv(Path(self.data) / keys["file"], dtype={"code": str})
        folds = np.random.RandomState(0).permutation(len(self.codes)) % FOLDS
        found = np.full((spec["draws"], len(self.codes)), np.nan)
        for fold in range(FOLDS):
            out = (folds == fold) & (self.codes != WUHAN)
            seen = keys | {"file": rows[~rows.code.isin(self.codes[out])]}
            found[:, out] = self.by_fit(episweep.calibrate(spec | {"observations": seen}, data=self.data))[
                :, out
            ]
        return found

    def figures(self, draws):
        """Of the median draw: the share within a factor of two, the rank correlation and Wuhan's share."""
        middle = np.median(draws, axis=0)
        known = np.isfinite(middle)
        enough = known & (self.reported >= FEWEST)
        return (
            np.mean(abs(np.log2(middle[enough] / self.reported[enough])) < 1),
            spearmanr(middle[known], self.reported[known])[0],
            middle[self.codes == WUHAN].item() / middle.sum(),
        )


def measured(data, fit):
    cities = Cities(data)
    return {
        "The reports": cities.figures(cities.reported[None]),
        "The defaults": cities.figures(cities.by_default()),
        "The fit": cities.figures(cities.by_fit(fit)),
        "The fit, on cities left out of it": cities.figures(cities.unseen()),
    }


def table(found):
    rows = [
        [name, f"{within:.0%}", f"{rank:.2f}", "" if np.isnan(wuhan) else f"{wuhan:.0%}"]
        for name, (within, rank, wuhan) in found.items()
    ]
    titles = ["", "Within a factor of two", "Rank correlation", "Wuhan's share"]
    return tabulate(rows, titles, "github", disable_numparse=True)


if __name__ == "__main__":
    print(table(measured(sys.argv[1], episweep.calibrate(NAME, data=sys.argv[1]))))
