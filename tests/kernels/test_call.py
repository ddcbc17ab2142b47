"""The loops around a kernel, against plain indexing; and the cache of their machine code."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from episweep.ir import graph, ops, program
from episweep.ir.program import Role
from episweep.kernels import walk
from episweep.kernels.call import ByScenario, Call, Seats
from episweep.kernels.kernel import Given, Kernel

SHAPE, STOPS = (2, 5), 4
OWN, AGREED = (program.variable(Role.INPUT, name, SHAPE) for name in ("own", "agreed"))
OF_TILE = program.variable(Role.INPUT, "of the tile")
AT_STOP, SUM = program.rows(Role.INPUT, "at a stop", SHAPE), program.rows(Role.RESULT, "sum", SHAPE)
OF_ALL = program.rows(Role.RESULT, "of all stops", SHAPE)


def added(first, *others):
    return graph.apply(ops.ADD, first, added(*others)) if others else first


@pytest.fixture(scope="module")
def kernel():
    stops = [graph.constant(k) for k in range(STOPS)]
    sums = [graph.with_row(SUM, k, added(OWN, AGREED, OF_TILE, graph.row(AT_STOP, k))) for k in stops]
    of_all = graph.with_row(OF_ALL, stops[0], added(*(graph.row(AT_STOP, k) for k in stops)))
    whole = *(program.assign({SUM: each}) for each in sums), program.assign({OF_ALL: of_all})
    return Kernel(whole, {OWN, AT_STOP, SUM, OF_ALL}, "")


def case(kernel, tiles, times, rows):
    """A call on scenarios in shuffled lanes, some of them empty; its inputs; and what checks its results."""
    random, lanes = np.random.default_rng(tiles), kernel.tile.lanes
    count = tiles * lanes - 1
    lane_of, stop_of = random.permutation(count), random.integers(STOPS - times + 1, size=count)
    stop_of[0] = STOPS - times
    in_lane, tile_of = np.argsort(lane_of)[np.minimum(np.arange(count + 1), count - 1)], lane_of // lanes

    def numbers(*shape):
        return random.integers(1000, size=shape) * 1.0

    own, agreed, at_stop = numbers(rows, *SHAPE), numbers(tiles, *SHAPE), numbers(count, times, *SHAPE)
    row_of, of_tile = random.integers(rows, size=count), numbers(tiles)
    given = {
        OWN: ByScenario(own, row_of),
        AGREED: ByScenario(agreed[tile_of]),
        OF_TILE: Given(of_tile, np.arange(tiles)[::-1]),
        AT_STOP: ByScenario(at_stop, at_stops=True),
    }
    sums, of_all = np.empty((count, times, *SHAPE)), np.empty((count, *SHAPE))
    wanted = {SUM: ByScenario(sums, at_stops=True), OF_ALL: ByScenario(of_all)}

    def check():
        for k, tile in enumerate(tile_of):
            np.testing.assert_array_equal(
                sums[k], own[row_of[k]] + agreed[tile] + of_tile[~tile] + at_stop[k]
            )
            np.testing.assert_array_equal(of_all[k], at_stop[k].sum(axis=0))

    return Call(kernel, Seats(in_lane, lane_of, stop_of), given, wanted), own, check


@pytest.mark.parametrize("rows", [1, 2, 50])
@pytest.mark.parametrize(("tiles", "times"), [(1, 1), (5, 1), (3, 2), (3, STOPS)])
def test_each_scenario_gets_its_own_numbers_each_time(kernel, tiles, times, rows):
    call, own, check = case(kernel, tiles, times, rows)
    for _ in range(2):
        call()
        check()
        own += 1


def test_a_jitted_loop_can_run_a_call(kernel):
    call, own, check = case(kernel, 3, 2, 7)
    run = walk.walk

    @numba.njit(nogil=True)
    def sample(address, own):
        for _ in range(3):
            own += 1
            run(address)

    sample(call.address, own)
    check()
    assert len(walk.walk.signatures) == 1


def imports_numba(cache, **variables):
    lines = [
        "import sys, numpy as np",
        "from episweep.ir import graph, ops, program",
        "from tests.ir.helpers import in_kernel",
        "x, y = program.variable(program.Role.INPUT, 'x'), program.rows(program.Role.RESULT, 'y')",
        "assert in_kernel((), {y: graph.apply(ops.ADD, x, 1)}, {x: np.arange(3.0)})[y].tolist() == [1, 2, 3]",
        "print('numba' in sys.modules)",
    ]
    env = os.environ | {"EPISWEEP_CACHE": str(cache)} | variables
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(lines)], env=env, stdout=subprocess.PIPE, check=True
    )
    return done.stdout.strip() == b"True"


def test_kept_loops_need_no_numba_and_damaged_ones_are_compiled_again(tmp_path):
    assert imports_numba(tmp_path)
    assert not imports_numba(tmp_path)
    (file,) = tmp_path.glob("jitted/*")
    file.write_bytes(file.read_bytes()[:-9])
    assert imports_numba(tmp_path)


@pytest.mark.parametrize("variable", [{"NUMBA_OPT": "0"}, {"NUMBA_DISABLE_JIT": "1"}], ids=str)
def test_numbas_switches_for_debugging_do_no_harm(tmp_path, variable):
    imports_numba(tmp_path, **variable)
    imports_numba(tmp_path, **variable)
