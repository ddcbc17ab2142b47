"""The axis `sample`: seeded points that fill ranges and distributions."""

import warnings
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.models.space import Axis
from episweep.sweeps import distributions, listed, schema
from episweep.sweeps.grid import Design
from episweep.sweeps.ranges import LONGEST_AXIS

MORRIS_LEVELS = 4


def size(method: str, count: int, parameters: int) -> int:
    return count * {"saltelli": parameters + 2, "morris": parameters + 1}.get(method, 1)


def unit_problem(names: list[str]) -> dict[str, Any]:
    """The unit cube, as SALib wants it."""
    return {"num_vars": len(names), "names": names, "bounds": [[0.0, 1.0]] * len(names)}


def unit_points(method: str, count: int, names: list[str], seed: int) -> Floats:
    from scipy.stats import qmc

    if method == "saltelli":
        from SALib.sample import sobol

        return np.asarray(sobol.sample(unit_problem(names), count, calc_second_order=False, seed=seed))
    if method == "morris":
        from SALib.sample import morris

        # SALib takes a seed of 0 for none. The levels move to the middles of equal shares of probability.
        levels = morris.sample(unit_problem(names), count, MORRIS_LEVELS, seed=seed + 1) * (MORRIS_LEVELS - 1)
        return np.asarray((levels.round() + 0.5) / MORRIS_LEVELS)
    with warnings.catch_warnings(action="ignore"):  # that a count is not a power of two
        engine = qmc.Sobol if method == "sobol" else qmc.LatinHypercube
        return np.asarray(engine(len(names), rng=seed).random(count))


def add(design: Design, written: dict[str, Any]) -> dict[str, Any]:
    """Returns what to store in the spec."""
    keys, source = ("sample",), design.source
    for key in written.keys() - schema.Sample.model_fields.keys():
        if design.known(key):
            raise source.error((*keys, key), f"{key} is a parameter. Put it under [sample.parameters].")
    sample = schema.validate(schema.Sample, written, source, keys)
    laws = distributions.read(design, sample.parameters, (*keys, "parameters"))
    if size(sample.method, sample.count, len(laws)) > LONGEST_AXIS:
        raise source.error(
            (*keys, "count"), f"it gives more than the limit of {LONGEST_AXIS:,} points. Use fewer."
        )
    if sample.method == "saltelli" and sample.count & (sample.count - 1):
        problem = f"a Saltelli sample needs a power of two. Try {1 << sample.count.bit_length()}."
        raise source.error((*keys, "count"), problem)
    if source.result:  # Another SciPy might draw other points.
        columns = listed.stored(design, source.result, "sample").columns
    else:
        columns = distributions.columns(
            laws, unit_points(sample.method, sample.count, list(laws), sample.seed)
        )
    design.add(Axis("sample", columns, listed=True), keys)
    return sample.model_dump() | {"parameters": {name: law.stored for name, law in laws.items()}}
