"""The axis `sample`: seeded points that fill ranges and distributions."""

import resource
import warnings
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.io import activity
from episweep.solver.space import Axis
from episweep.sweeps.specs import distributions, listed, schema
from episweep.sweeps.specs.grid import Design
from episweep.sweeps.specs.ranges import LONGEST_AXIS

MORRIS_LEVELS = 4
_FEW = 8  # So few whole numbers may each stand for something of its own, and are all tried.
_SOBOL_DIMENSIONS = 21_201  # SciPy has direction numbers for no more.
_BYTES_A_NUMBER = 40  # at the peak, with the copies made in drawing a sample and in storing it
_SURELY_FITS = 1 << 28  # bytes


def size(method: str, count: int, parameters: int) -> int:
    return count * {"saltelli": parameters + 2, "morris": parameters + 1}.get(method, 1)


def _memory() -> int:
    """The bytes that this process may have: the machine's, or less in a container, a job or under `ulimit`."""
    import psutil
    from distributed.system import memory_limit

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY:
        return int(memory_limit())
    return int(min(memory_limit(), max(cap - psutil.Process().memory_info().vms, 0)))


def past_memory(points: int, parameters: int, working_rows: int = 0) -> str | None:
    """Why so many points cannot be held at once, if they cannot."""
    needed = (points + working_rows) * parameters * _BYTES_A_NUMBER
    if needed <= _SURELY_FITS or needed <= (memory := _memory()):
        return None
    return (
        f"{points:,} points of {parameters:,} parameters and elements need {needed / 2**30:,.1f} GiB, "
        f"past the limit of {memory / 2**30:,.1f} GiB of memory here"
    )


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
        return np.asarray(engine(len(names), seed=np.random.default_rng(seed)).random(count))


def _pairs(law: distributions.Distribution, count: int, random: np.random.RandomState) -> Floats:
    """`[path, 2]`: two different values for each Morris path to step between, spread evenly over all."""
    values = int(law.high - law.low) + 1
    if law.choices is None and values > _FEW:  # About half the range apart, as for any range.
        starts = (random.permutation(count) + random.random_sample(count)) / count
        return law.quantile(np.stack([starts, (starts + random.uniform(1 / 3, 2 / 3, count)) % 1], axis=1))
    rounds = random.random_sample((-(-2 * count // values), values)).argsort(axis=1)
    picked = np.hstack([rounds, rounds[:, : values % 2]]).reshape(-1, 2)[:count]
    return np.asarray(law.low + picked if law.choices is None else law.choices[picked])


@activity.doing("drawing the sample")
def _draw(sample: schema.Sample, laws: dict[str, distributions.Distribution]) -> dict[str, Floats]:
    shares = unit_points(sample.method, sample.count, list(laws), sample.seed)
    columns, random = {}, np.random.RandomState(sample.seed)
    for k, (name, law) in enumerate(laws.items()):
        column = law.quantile(shares[:, k])
        if sample.method == "morris" and law.whole:  # Four fixed levels would pass some values over.
            paths, pairs = shares[:, k].reshape(sample.count, -1), _pairs(law, sample.count, random)
            column = np.where(paths == paths[:, :1], pairs[:, :1], pairs[:, 1:]).ravel()
        columns[name] = law.rounded(column)
    return columns


def add(design: Design, written: dict[str, Any]) -> dict[str, Any]:
    """Returns what to store in the spec."""
    keys, source = ("sample",), design.source
    for key in written.keys() - schema.Sample.model_fields.keys():
        if design.known(key):
            raise source.error((*keys, key), f"{key} is a parameter. Put it under [sample.parameters].")
    sample = schema.validate(schema.Sample, written, source, keys)
    laws = distributions.read(design, sample.parameters, (*keys, "parameters"))
    points = size(sample.method, sample.count, len(laws))
    if points > LONGEST_AXIS:
        raise source.error(
            (*keys, "count"), f"it gives more than the limit of {LONGEST_AXIS:,} points. Use fewer."
        )
    most = {"sobol": _SOBOL_DIMENSIONS, "saltelli": _SOBOL_DIMENSIONS // 2}.get(sample.method, len(laws))
    if len(laws) > most:
        raise source.error(
            (*keys, "method"),
            f"{len(laws):,} parameters and elements pass {sample.method}'s limit of {most:,}. "
            'Vary fewer, or use method = "latin".',
        )
    working = 2 * len(laws) * (sample.method == "morris")  # SALib builds each path from square matrices.
    if cause := past_memory(points, len(laws), working):
        raise source.error((*keys, "count"), f"{cause}. Lower count, or vary fewer elements.")
    if sample.method == "saltelli" and sample.count & (sample.count - 1):
        problem = f"a Saltelli sample needs a power of two. Try {1 << sample.count.bit_length()}."
        raise source.error((*keys, "count"), problem)
    # A result's own points are used again, since another SciPy might draw others.
    columns = listed.sampled(design, source.result, laws) if source.result else _draw(sample, laws)
    design.add(Axis("sample", columns, listed=True), keys)
    return sample.model_dump() | {"parameters": {name: law.stored for name, law in laws.items()}}
