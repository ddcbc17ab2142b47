"""Each pass alone keeps the meaning: the interpreter gives the same values before it and after it.

No kernel is made. `test_reduced` has the one pass that approximates, `coupling`.
"""

import collections

import numpy as np
import pytest

import episweep
from episweep.errors import InputError
from episweep.ir import graph, interpret, ops, program
from episweep.ir.program import Role
from episweep.language import chance
from episweep.solver import printing
from episweep.solver.forward import Wrt, seeds
from episweep.sweeps.specs.spec import Overrides, resolve
from episweep.transforms import driver, forks, forward, history, resident, reverse, versioning
from episweep.transforms.days import LONGEST
from episweep.transforms.legs import Leg
from episweep.transforms.tallies import STOPS
from tests.language.helpers import assert_close
from tests.net.maker import LONGEST_DELAY, Maker
from tests.net.trial import SMOOTH, declare
from tests.reference import language as reference

SEEDS = [2245, 4083, 4100, 2044, 2172, 8]
DAYS = 9


def with_stand_ins(node, args):
    """A draw or a delay is some function of its arguments, and any will do."""
    if node.op is ops.DRAW:
        return np.floor(args[0]) + 0 * args[1]
    if node.op is ops.DELAYED:
        return np.multiply.outer(1.0 + args[0], np.ones(node.shape))
    return interpret.compute(node, args)


class Case:
    """A random model, taken through every pass, for two scenarios."""

    def __init__(self, seed):
        self.source = Maker(seed).source()
        content = {
            "model": declare(self.source, episweep),
            "grid": {"cut": [0.2, 0.7]},
            "fixed": {"days": DAYS},
        }
        self.spec, self.passes = resolve(content, Overrides()), {}
        self.columns = {**chance.FIRST, **self.spec.space.at(np.arange(2))}
        outputs = tuple(x for x in self.spec.model.outputs if x not in ("ill", "random"))
        with driver.watching(lambda name, *pair: self.passes.update({name: pair})):
            self.compiled = self.spec.model.compiled(self.spec.space, outputs, frozenset(["u"]))
            self.whole = self.compiled.program(self.compiled.form(None, self.columns))
            self.finished = driver.finish(self.whole, self.compiled.lowered.results)
            driver.for_kernel(self.finished, resident.find(self.finished))

    def parameter(self, name, shape, **changes):
        return self.compiled.reader.values(name, self.columns | changes, shape)

    def run(self, whole, more=(), **changes):
        named = (x for x in program.read(whole) if x.data.role is Role.PARAMETER)
        given = {x: self.parameter(x.data.name, x.shape, **changes) for x in named}
        given |= {LONGEST: np.array([DAYS]), STOPS: np.array([[4.0, DAYS]]), **dict(more)}
        return interpret.run(whole, given, rows=64, compute=with_stand_ins)

    def assert_same_results(self, before, after):
        for x in self.compiled.lowered.results:
            assert_close(*np.broadcast_arrays(after[x][:, :2], before[x][:, :2]), 1e-11, str(x))

    def leaf(self, node, day):
        if node.op is ops.PARAMETER:
            return self.parameter(node.data.name, node.shape)
        if node.op in (ops.DATA, ops.DATED):
            return interpret.evaluate(self.spec.model.loaded.nodes[node.data], {graph.make(ops.DAY): day})
        if node.op in (ops.DAY, ops.TIME, ops.COUNTED, ops.DT):
            return np.ones(1) if node.op is ops.DT else day
        return np.random.default_rng(sum(node.data.encode())).uniform(0.1, 900, (2, *node.shape))

    def value(self, equations, key):
        day = self.parameter("start", ()) + 3 if key.started and equations.has_history else np.ones(1)
        nodes = graph.order([equations.nodes[key]])
        given = {x: self.leaf(x, day) for x in nodes if not x.args and not x.op.meaning}
        return interpret.evaluate(equations.nodes[key], given, with_stand_ins) * 1.0


@pytest.fixture(scope="module")
def cases():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(resident, "_LEAST_EACH", 1)
        patch.setattr(resident, "_LEAST_IN_ALL", 1)
        patch.setattr(versioning, "_WORTH_A_FORM", 1)
        return [Case(seed) for seed in SEEDS]


NAMES = list(driver.PASSES)


@pytest.mark.parametrize("name", NAMES[: NAMES.index("days")])
def test_a_pass_on_equations(name, cases):
    changed = 0
    for case in cases:
        before, after = case.passes[name]
        changed += before.nodes != after.nodes
        for key in before.nodes.keys() & after.nodes.keys():
            if before.nodes[key] is not after.nodes[key]:
                assert_close(
                    *np.broadcast_arrays(case.value(after, key), case.value(before, key)), 1e-11, str(key)
                )
    assert changed


@pytest.mark.parametrize("name", ["hoisting", "pruning", *NAMES[NAMES.index("resident") :]])
def test_a_pass_on_programs(name, cases):
    changed = [x for x in cases if len(set(map(program.outline, x.passes[name]))) > 1]
    assert changed
    for case in changed:
        case.assert_same_results(*map(case.run, case.passes[name]))


def test_days_gives_the_order_of_a_day(cases):
    for case in cases:
        values, slow = case.run(case.passes["days"][1]), declare(case.source, reference)
        generator = reference.Random(np.random.PCG64(0))
        with np.errstate(all="ignore"):
            right = slow.run({"cut": 0.7, "days": DAYS}, random=generator, longest_delay=LONGEST_DELAY)
        for name in set(case.compiled.lowered.outputs) - {"drawn"}:
            assert_close(values[case.compiled.result(name)][-1, 1], right[name], 1e-10, name)


def itinerary(own, *legs):
    return {own.length: np.array([len(legs)]), own.legs: np.array([legs], float)}


def test_legs_may_go_back_to_a_state_that_was_kept(cases):
    for case in cases:
        legs = itinerary(forks.ITINERARY, Leg(days=1), Leg(save=3, days=2), Leg(restore=3, days=DAYS - 1))
        case.assert_same_results(case.run(case.finished), case.run(forks.resumable(case.finished), legs))


def test_a_history_hands_on_all_that_the_days_read(cases):
    shared = [case for case in cases if case.compiled.lowered.equations.has_history]
    assert shared
    for case in shared:
        first, rest, slots = history.split(case.finished)
        legs = itinerary(history.ITINERARY, Leg(days=case.parameter("start", ())[0]), Leg(save=0))
        kept = case.run(first, legs)
        case.assert_same_results(
            case.run(case.finished), case.run(rest, {x: kept[x] for x in slots.memory.values()})
        )


def test_forward_and_reverse_give_central_differences(cases):
    wrt = Wrt("u", "u", (), 0)
    for case in cases:
        result = case.compiled.result(SMOOTH[1])
        up, down = (case.run(case.whole, u=0.43 + step)[result][:, 1] for step in (1e-6, -1e-6))
        ahead = case.run(forward.differentiate(case.whole, seeds([wrt]), False))
        assert_close(ahead[forward.tangent(result, 0)][:, 1], (up - down) / 2e-6, 1e-5)
        back = reverse.differentiate(case.whole, [wrt.variable], [result], False, False, {})
        back = program.pruned(back, [reverse.gradient(wrt.variable)])
        gradient = case.run(back, {reverse.adjoint(result): np.array([[0.0, 1.0]])})
        assert_close(
            gradient[reverse.gradient(wrt.variable)][:, 0], ahead[forward.tangent(result, 0)][:, 1], 1e-10
        )


def test_the_ir_can_be_printed_after_every_pass(cases):
    spec = cases[0].spec
    texts = collections.Counter(printing.ir_after(spec.model, spec.space, name) for name in NAMES)
    assert len(texts) > len(NAMES) // 2
    with pytest.raises(InputError, match="Did you mean hoisting"):
        printing.ir_after(spec.model, spec.space, "hoist")
