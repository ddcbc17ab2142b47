import numpy as np

from episweep.ir import graph, program
from episweep.kernels.call import ByScenario, Call, Seats
from episweep.kernels.kernel import Kernel


def with_results(statements, results):
    first_row = graph.constant(0)
    return *statements, program.assign({x: graph.with_row(x, first_row, y) for x, y in results.items()})


def in_kernel(statements, results, given, single=""):
    """Single numbers in and out, with a case in each lane."""
    kernel = Kernel(with_results(statements, results), {*given, *results}, single)
    count = len(next(iter(given.values())))
    lanes = np.arange(-(-count // kernel.tile.lanes) * kernel.tile.lanes)
    seats = Seats(lanes % count, lanes[:count], np.zeros(count, np.int64))
    wanted = {x: ByScenario(np.empty(count)) for x in results}
    Call(kernel, seats, {x: ByScenario(np.asarray(values)) for x, values in given.items()}, wanted)()
    return {x: each.values for x, each in wanted.items()}
