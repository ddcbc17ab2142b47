"""A spec's `replicates` and `seed`: one more axis, whose column a model that draws reads beside its parameters."""

import math
from typing import Any

import numpy as np

from episweep.language import chance
from episweep.language.names import spare
from episweep.solver.base import Solver
from episweep.solver.bound import Bound
from episweep.solver.space import Axis
from episweep.sweeps.specs.grid import MOST_SCENARIOS, Design
from episweep.sweeps.specs.schema import Chance, Sweep

_FOR_AN_INTERVAL = 40  # replicates, for one in each tail


def add(design: Design, asked: Chance, before_draws: bool = False) -> Axis | None:
    """Set the seed, and add the axis if the spec asks for one."""
    model = design.model
    if asked.seed is not None and asked.replicates is None and not model.draws:
        near = next((name for name in model.parameters if "seed" in name.casefold()), None)
        mend = "Take it out" + f", or set its parameter {near}" * bool(near)
        raise design.source.error(("seed",), f"{model.name} draws nothing, so it takes no seed. {mend}.")
    design.seed = asked.seed
    if asked.replicates is None:
        return None
    if (size := asked.replicates * math.prod(map(len, design.axes))) > MOST_SCENARIOS:
        problem = f"{size:,} runs pass the limit of {MOST_SCENARIOS:,}. Use fewer, or coarsen the sweep."
        raise design.source.error(("replicates",), problem)
    taken = {*model.parameters, *model.outputs, *model.names, *(axis.name for axis in design.axes)}
    axis = Axis(spare("replicate", taken), {chance.REPLICATE: np.arange(float(asked.replicates))})
    design.axes.insert(len(design.axes) - before_draws, axis)
    return axis


def stored(design: Design, asked: Sweep) -> dict[str, Any]:
    if asked.replicates is not None:
        return asked.model_dump(include={"replicates", "keep_replicates"}) | {"seed": asked.seed or 0}
    if not asked.keep_replicates:
        raise design.source.error(("keep_replicates",), "there are none to reduce. Set replicates.")
    return {} if asked.seed is None else {"seed": asked.seed}


def notices(model: Bound, asked: Chance, outputs: tuple[str, ...], has_draws: bool = False) -> list[str]:
    drawn = [name for name in outputs if model.outputs[name].drawn]
    if drawn and asked.replicates is None:
        return [
            f"{model.name} draws at random, so each value of {', '.join(drawn)} is one outcome of many. Set "
            "replicates, say to 1000, for the mean and the spread, or to 1 if one is meant."
        ]
    if drawn and has_draws and (count := asked.replicates or 1) < _FOR_AN_INTERVAL:
        return [
            f"Every draw has the same replicates, so however many draws there are, chance is sampled only {count} "
            f"time{'s' * (count > 1)}. Raise replicates: a 95% interval needs at least {_FOR_AN_INTERVAL}."
        ]
    if not drawn and (asked.replicates or 1) > 1:
        return [
            f"No output that was asked for depends on m.random, so all {asked.replicates:,} replicates are the "
            "same. Take replicates out."
        ]
    return []


def with_gaps(solver: Solver) -> list[str]:
    """Those whose answer may be NaN in some replicates and a number in others."""
    return [name for name in solver.request.outputs if name in solver.gaps and solver.outputs[name].drawn]
