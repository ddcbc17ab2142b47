"""The mean and the 95% interval of many runs. Workers and analyses share them, and so agree to the bit."""

from collections.abc import Sequence

import numpy as np

from episweep.arrays import Floats

STATISTICS = ("mean", "low", "high")
ABOUT = "mean, 2.5% and 97.5% over "
_QUANTILES = {"low": 0.025, "high": 0.975}


def _whole(runs: Floats, wanted: Sequence[str]) -> Floats:
    levels = [_QUANTILES[name] for name in wanted if name != "mean"]
    ends = iter(np.quantile(runs, levels, axis=-1) if levels else ())
    return np.array([runs.mean(axis=-1) if name == "mean" else next(ends) for name in wanted])


def of(runs: Floats, wanted: Sequence[str] = STATISTICS, skip_gaps: bool = False) -> Floats:
    """From `[..., run]` to `[statistic, ...]`. With `skip_gaps` they are of the runs that are not NaN, if any."""
    rows = np.ascontiguousarray(runs).reshape(-1, runs.shape[-1])  # so that sums have one order
    with np.errstate(all="ignore"):
        statistics = _whole(rows, wanted)
        if skip_gaps:
            known = ~np.isnan(rows)
            counts = known.sum(axis=1)
            for count in np.setdiff1d(counts, [0, rows.shape[1]]):
                alike = counts == count
                statistics[:, alike] = _whole(rows[alike][known[alike]].reshape(-1, count), wanted)
    return statistics.reshape(len(wanted), *runs.shape[:-1])
