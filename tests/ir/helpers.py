import numpy as np

from episweep.ir import graph, program
from episweep.kernels.kernel import Given, Kernel


def with_results(statements, results):
    first_row = graph.constant(0)
    return *statements, program.assign({x: graph.with_row(x, first_row, y) for x, y in results.items()})


def in_kernel(statements, results, given, single=""):
    """Single numbers in and out, with a case in each lane."""
    kernel = Kernel(with_results(statements, results), {*given, *results}, single)
    count = len(next(iter(given.values())))
    tiles = np.arange(-(-count // kernel.tile.lanes))
    arrays = {x: Given(kernel.room(x, len(tiles)), tiles) for x in [*given, *results]}
    for x, values in given.items():
        arrays[x].rows.flat = np.resize(values, arrays[x].rows.size)
    kernel(arrays, len(tiles))
    return {x: arrays[x].rows.ravel()[:count] for x in results}
