import numpy as np

from episweep.ir import graph, program
from episweep.kernels.call import ByScenario, Call, Seats
from episweep.kernels.kernel import Given, Kernel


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


def on_arrays(whole, results, given, single=""):
    """The first row of each result. Arrays go in and out, with a case in each lane, and each tape has 8 rows."""
    kernel = Kernel(program.pruned(whole, results), {*given, *results}, single)
    count = len(next(iter(given.values())))
    lanes = np.arange(-(-count // kernel.tile.lanes) * kernel.tile.lanes)
    seats = Seats(lanes % count, lanes[:count], np.zeros(count, np.int64))
    wanted = {x: ByScenario(np.empty((count, *x.shape[1:]))) for x in results}
    arrays = {x: Given(kernel.room(x, 8)) for x in kernel.variables if x not in wanted}
    for x in given.keys() & arrays.keys():
        arrays[x] = ByScenario(np.reshape(given[x], (-1, *x.shape[program.has_rows(x) :])))
    Call(kernel, seats, arrays, wanted)()
    return {x: each.values for x, each in wanted.items()}
