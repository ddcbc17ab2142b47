"""Slips in a model that give wrong numbers and no error. Each is a notice; docs/checks.md lists them."""

from collections.abc import Iterable, Mapping, Set

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.ir import graph, interpret, ops
from episweep.language import limits
from episweep.language.equations import Equations
from episweep.solver import sampling
from episweep.solver.base import Answer, Output
from episweep.solver.compiled import Compiled
from episweep.solver.space import Columns, Space
from episweep.transforms.watch import Watch

_SAMPLE, _FINEST = 48, 64  # scenarios; times as many steps
_TOO_COARSE, _SETTLED = 5e-3, 1e-3  # relative errors
_ROUNDING = 1e-11  # of the largest state: an output such as S + I + R − N is made of nothing else


def template(watch: Watch, space: Space) -> str:
    """The notice for what a kernel watches, with {} for the count of scenarios. Blank if it is as meant."""
    names = " or ".join(watch.names)
    if watch.kind == "negative":
        return (
            f"The state {names} fell below zero in {{}}. Cap what leaves it, as with np.minimum, or raise "
            "steps_per_day. If it may be negative, list it in the model's signed=[…]."
        )
    if any("days" in axis.columns for axis in space.axes):
        return ""
    return f"{names} was still rising on the last day in {{}}, so the peak is later and higher. Raise days."


def jumps_in_time(equations: Equations, outputs: Iterable[str]) -> list[str]:
    roots = [*equations.part("rates").values(), *equations.part("rates", False).values()]
    roots += [
        x
        for name, x in equations.part("outputs").items()
        if equations.kinds[name] == "total" and name in outputs
    ]
    timed = graph.depending(roots, lambda node: node.op is ops.TIME)
    nodes = graph.order(roots, lambda node: () if node.op is ops.CONTINUOUS else node.args)
    return [
        "The rates jump with m.t (in a comparison, floor, // or %). RK4 reads both sides of such a jump in one step, "
        "which moves it by part of a step in every scenario. Switch on m.day instead, or in inputs."
    ] * any(node in timed and (node.op.jumps or node.op is ops.MOD) for node in nodes)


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


def _errors(coarse: Answer, finer: Answer, outputs: Mapping[str, Output], noise: float) -> dict[str, Floats]:
    """Each scenario's, for each output. A value next to nothing goes by the output's scale."""
    errors = {}
    for name, b in finer.values.items():
        a, b = (x.reshape(len(x), -1) for x in (coarse.values[name], b))
        b = np.where(finer.failures[:, None], np.nan, b)
        with np.errstate(all="ignore"):
            scale, gap = np.fmax(abs(b), np.nan_to_num(abs(b)).max() * 1e-3).clip(1e-6), abs(a - b)
            gap = np.where(gap > noise, gap, 0)
            gap = (
                (gap - 1 - 0.05 * scale).clip(0) if outputs[name].smooth == "never" else gap
            )  # It moves in steps.
            error = np.nan_to_num(gap / scale).max(axis=1, initial=0)
        errors[name] = np.where((coarse.failures != 0) & (finer.failures == 0), np.inf, error)
    return errors


def _largest_state(compiled: Compiled, columns: Columns) -> float:
    """On the first day, in the scenario where it is least."""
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
    return float(largest.min())


def _draws_by_state(equations: Equations) -> bool:
    draws = [node for node in graph.order(equations.nodes.values()) if node.op is ops.DRAW]
    return any(node.op in (ops.STATE, ops.MORNING, ops.DELAYED) for node in graph.order(draws))


def _sample(space: Space) -> Ints:
    return (
        np.arange(space.size) if space.size <= _SAMPLE else np.unique(sampling.scenarios(space, _SAMPLE, 0))
    )


def unwatched_states(watching: Compiled, space: Space) -> list[str]:
    """A sweep's kernel leaves out the states that no output reads. `watching` has them, and runs on a sample."""
    rows = _sample(space)
    answer = watching.values(space.at(rows), len(rows))
    assert answer.flags is not None
    return [
        template(watch, space).format(f"{count} of the {len(rows)} scenarios in which it was watched")
        for bit, watch in enumerate(watching.lowered.watches)
        if watch.kind == "negative"
        and (count := np.count_nonzero(answer.flags[answer.failures == 0] >> bit & 1))
    ]


def coarse_steps(compiled: Compiled, space: Space, outputs: Mapping[str, Output]) -> list[str]:
    """A sample of the sweep, run with twice the steps until its outputs settle."""
    if not compiled.lowered.equations.has_rates or "steps_per_day" not in space.fixed:
        return []  # Whoever sweeps the steps sees for themselves.
    if _draws_by_state(compiled.lowered.equations):
        return []  # The least change to a state can then change a draw, and all that follows it.
    rows = _sample(space)
    columns, runs = space.at(rows), dict[int, Answer]()
    noise = _ROUNDING * _largest_state(compiled, columns)

    def worst(steps: int, finer: int) -> float:
        return max(
            (float(x.max()) for x in _errors(runs[steps], runs[finer], outputs, noise).values()), default=0
        )

    first = steps = int(space.fixed["steps_per_day"])
    while steps <= min(first * _FINEST, 2 * limits.STEPS_A_DAY):
        runs[last := steps] = compiled.values({**columns, "steps_per_day": float(steps)}, len(rows))
        if steps > first and worst(steps // 2, steps) < _SETTLED and not (runs[steps].failures == 1).any():
            break
        steps *= 2
    if (error := worst(first, last)) <= _TOO_COARSE:
        return []
    errors = _errors(runs[first], runs[last], outputs, noise)
    name, count = (
        max(errors, key=lambda x: errors[x].max()),
        np.sum(np.max(list(errors.values()), axis=0) > _TOO_COARSE),
    )
    seen = "a number overflows" if np.isinf(error) else f"{name} is off by up to {100 * error:.3g}%"
    enough = next((each for each in runs if each < last and worst(each, last) < _SETTLED), None)
    mend = (
        f"steps_per_day = {enough} would bring it within 0.1%"
        if enough
        else f"even {last} steps a day had not settled"
    )
    return [
        f"The steps are too coarse in {count} of the {len(rows)} scenarios that were run again with finer ones: "
        f"{seen}. Raise steps_per_day, now {first}: {mend}."
    ]
