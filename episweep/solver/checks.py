"""Slips in a model that give wrong numbers and no error. Each is a notice; docs/checks.md lists them."""

from collections.abc import Iterable, Set

import numpy as np

from episweep.arrays import Ints
from episweep.ir import graph, interpret, ops
from episweep.language.equations import Equations, Key
from episweep.solver import sampling
from episweep.solver.compiled import Compiled
from episweep.solver.space import Columns, Space
from episweep.transforms import lags, stepping
from episweep.transforms.watch import Watch

SAMPLE = 48  # scenarios
_ROUNDING = 1e-11  # of the largest state: an output such as S + I + R − N is made of nothing else
_MENDS = {  # by words in a reason for which error control fails a scenario
    stepping.TOO_MANY: 'Raise rtol or atol, or shorten the run. If the model is stiff, use integrator = "auto".',
    stepping.TOO_SHORT: "A state may grow without bound there, or a rate be undefined. If not, raise rtol or atol.",
    lags.TOO_LONG: "Shorten the lag, or take fewer steps: raise rtol, or lower steps_per_day.",
    "chatters": "Each side of it drives the states back to the other. Smooth it, as with scipy.special.expit, or "
    "make it two events with thresholds apart.",
    "for ever": "Make each event move the states clear of its own condition, and smooth any switch that chatters.",
}
JUMPS = (
    "The rates jump with m.t (in a comparison, floor, // or %). RK4 reads both sides of such a jump in one step, "
    'which moves it by part of a step in every scenario. With integrator = "auto", it is found exactly. If it '
    "comes at midnight, you may switch on m.day instead."
)


def mend(reason: str) -> str:
    """What to do about a reason for failing, if it is an integrator's."""
    return next((text for words, text in _MENDS.items() if words in reason), "")


def template(watch: Watch, space: Space, is_controlled: bool) -> str:
    """The notice for what a kernel watches, with {} for the count of scenarios. Blank if it is as meant."""
    names = " or ".join(watch.names)
    if watch.kind == "negative":
        finer = "lower rtol and atol" if is_controlled else "raise steps_per_day"
        return (
            f"The state {names} fell below zero in {{}}. Cap what leaves it, as with np.minimum, or {finer}. "
            "If it may be negative, list it in the model's signed=[…]."
        )
    if any("days" in axis.columns for axis in space.axes):
        return ""
    return f"{names} was still rising on the last day in {{}}, so the peak is later and higher. Raise days."


def jumps_in_time(equations: Equations, outputs: Iterable[str]) -> bool:
    roots = [*equations.part("rates").values(), *equations.part("rates", False).values()]
    roots += [
        x
        for name, x in equations.part("outputs").items()
        if equations.kinds[name] == "total" and name in outputs
    ]
    timed = graph.depending(roots, lambda node: node.op is ops.TIME)
    nodes = graph.order(roots, lambda node: () if node.op is ops.CONTINUOUS else node.args)
    return any(node in timed and (node.op.jumps or node.op is ops.MOD) for node in nodes)


def follows_rates(equations: Equations, output: str) -> bool:
    """Whether it reads a state that rates alone move, other than through a condition or a rounding."""
    updated = {key.name for key in equations.nodes if key.part == "update"}
    integrated = equations.part("rates").keys() - updated
    root = equations.nodes[Key("outputs", output)]
    nodes = graph.order([root], lambda x: () if x.op.jumps or x.is_condition else x.args)
    of_states = ops.STATE, ops.MORNING, ops.DELAYED, ops.LAGGED
    return any(x.op in of_states and x.data in integrated for x in nodes)


def unread(space: Space, read: Set[str]) -> list[str]:
    """`read` has the parameters that the requested outputs depend on. Draws often hold more than a sweep needs."""
    read = {*read, "days", "steps_per_day", *(space.leaders[x] for x in read & space.leaders.keys())}
    swept = (
        name.partition("[")[0]
        for axis in space.axes
        if axis.name != "draw" and len(axis) > 1
        for name in axis.columns
    )
    return [
        f"No output that was asked for depends on {name}, so it changes nothing in any of the {space.size:,} "
        "scenarios. Check that the model uses it, or ask for an output that does."
        for name in dict.fromkeys(swept)
        if name not in read
    ]


def unused_settings(
    space: Space, tolerances: Iterable[str], integrator: str, is_controlled: bool
) -> list[str]:
    """`tolerances` has the names of rtol and atol."""
    if not is_controlled:
        return [
            f'{name} does nothing with the fixed steps of "{integrator}". Set integrator = "auto", or take it out.'
            for name in tolerances
            if name in space.given
        ]
    return [
        f'steps_per_day does nothing under "{integrator}", which chooses its own steps. Set integrator = "rk4", or '
        "stop varying it."
    ] * any("steps_per_day" in axis.columns for axis in space.axes)


def noise(compiled: Compiled, columns: Columns) -> float:
    """What is only rounding: it goes by the largest first state, in the scenario where that is least."""
    first, largest = list(compiled.lowered.equations.part("initial", False).values()), np.zeros(1)
    first = [x for x in first if all(each.op not in (ops.MATVEC, ops.DRAW) for each in graph.order([x]))]
    given = {
        x: compiled.reader.values(x.data.name, columns, x.shape) if x.op is ops.PARAMETER else np.zeros(1)
        for x in graph.order(first)
        if not x.args and x.op not in (ops.CONSTANT, ops.TABLE)
    }
    for node in first:
        sizes = abs(np.nan_to_num(np.asarray(interpret.evaluate(node, given), float), posinf=0, neginf=0))
        largest = np.maximum(largest, sizes.reshape(len(sizes), -1).max(axis=1, initial=0))
    return _ROUNDING * float(largest.min())


def sample(space: Space) -> Ints:
    return np.arange(space.size) if space.size <= SAMPLE else np.unique(sampling.scenarios(space, SAMPLE, 0))


def thinned(rows: Ints, most: int = SAMPLE) -> Ints:
    """Evenly, with the first and the last."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(np.int64)]


def unwatched_states(watching: Compiled, space: Space) -> list[str]:
    """A sweep's kernel leaves out the states that no output reads. `watching` has them, and runs on a sample."""
    rows, is_controlled = sample(space), not watching.lowered.tableau
    answer = watching.values(space.at(rows), len(rows))
    assert answer.flags is not None
    return [
        template(watch, space, is_controlled).format(
            f"{count} of the {len(rows)} scenarios in which it was watched"
        )
        for bit, watch in enumerate(watching.lowered.watches)
        if watch.kind == "negative"
        and (count := np.count_nonzero(answer.flags[answer.failures == 0] >> bit & 1))
    ]
