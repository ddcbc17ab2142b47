"""What an event's condition must be, for its instant to be found."""

from collections.abc import Mapping

from episweep.ir import derivatives, graph, ops
from episweep.ir.graph import Node
from episweep.language.blame import Unsupported
from episweep.language.tracing.trace import Named, fitted


def _flows(node: Node, rates: Mapping[str, Node]) -> bool:
    """Whether it changes without a jump as time passes."""
    moving = {name for name, rate in rates.items() if not graph.is_constant(rate, 0)}
    read = graph.order([node], derivatives.smooth_arguments)
    return any(x.op is ops.TIME or (x.op is ops.STATE and x.data in moving) for x in read)


def check(when: Named, changed: Mapping[str, Named], rates: Mapping[str, Node]) -> None:
    """`changed` has the states that the event sets."""
    if not changed:
        raise Unsupported('the event changes nothing. Let its do give new values, like {"closed": 1}.')
    tests = graph.order([graph.condition(when.node)], lambda x: [y for y in x.args if y.is_condition])
    if any(x.op is ops.EQ and any(_flows(side, rates) for side in x.args) for x in tests):
        raise Unsupported(
            "this condition asks whether two numbers are equal, which time passes in no time. Compare with >= or <=."
        )
    for name, state in changed.items():
        try:
            fitted(when, state, name)
        except Unsupported:
            raise Unsupported(
                f"the condition is {when}, but the state {name} is {state}. Each element fires by itself, so give "
                "them one shape. To fire once when any holds, make it one condition with .any(). To fire for each, as "
                "for a list of doses, write an event for each, or count them in a state."
            ) from None
