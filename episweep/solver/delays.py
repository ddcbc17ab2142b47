"""The delay equations that `m.delayed` in the rates may have been meant for."""

from collections.abc import Iterable
from dataclasses import replace

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.language.equations import Equations, Key
from episweep.transforms.flow import reads


def _lagged(node: Node) -> Node | None:
    if node.op is not ops.DELAYED or reads(node.args[:1], ops.DAY, ops.COUNTED):
        return None
    lag = graph.number(node.args[0])
    past = graph.make(ops.LAGGED, [graph.maximum(lag, 1), graph.make(ops.TIME)], node.data, node.shape)
    return graph.where(lag > 0, past, graph.make(ops.STATE, (), node.data, node.shape))


def as_lags(equations: Equations) -> Equations:
    """Inputs are meant to be held through the day, so they stay as they are."""
    inputs = {x: x for key, x in equations.nodes.items() if key.part == "inputs"}
    rewrite = graph.Rewrite(_lagged, inputs)
    rates = {key: rewrite(x) for key, x in equations.nodes.items() if key.part == "rates"}
    return replace(equations, nodes={**equations.nodes, **rates})


def in_rates(equations: Equations, outputs: Iterable[str]) -> bool:
    """Whether that changes any rate that these outputs depend on; with no outputs, any at all."""
    if not reads(equations.nodes.values(), ops.DELAYED):
        return False
    asked = [Key("outputs", name) for name in outputs]
    needed = equations.only(asked).nodes if asked else equations.nodes
    lagged = as_lags(equations).nodes
    return any(lagged[key] is not node for key, node in needed.items())
