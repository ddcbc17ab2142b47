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


def on_arrays(whole, results, given, single=""):
    """The first row of each result. Arrays go in and out, with a case in each lane, and each tape has 8 rows."""
    kernel = Kernel(program.pruned(whole, results), {*given, *results}, single)
    (width, vectors), count = kernel.tile[:2], len(next(iter(given.values())))
    tiles = np.arange(-(-count // kernel.tile.lanes))
    arrays = {x: Given(kernel.room(x, 8 * len(tiles)), 8 * tiles) for x in kernel.variables}
    for x in given.keys() & arrays.keys():
        cases = np.resize(given[x], (len(tiles), vectors, width, *x.shape[program.has_rows(x) :]))
        arrays[x].rows[::8] = np.moveaxis(cases, 2, -1)
    kernel(arrays, len(tiles))
    return {x: np.moveaxis(arrays[x].rows[::8], -1, 2).reshape(-1, *x.shape[1:])[:count] for x in results}
