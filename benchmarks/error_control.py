"""The part of the race that is under error control, at an achieved error of 1e-6.

The error is the worst, relative to each answer, over 64 scenarios that take in the corners. Each side takes the loosest
rtol, in half decades, that meets it, and each peer its quickest batch. Then all take turns on 2,048 scenarios, or a
peer on as many of them, at random, as it runs in its turn.
"""

import functools

import numpy as np

from benchmarks.peers import adaptive
from episweep.cli.bench import kernel_run, quickest
from episweep.sweeps.specs.spec import Overrides, resolve

TARGET, TOLERANCES = 1e-6, (10 ** -np.arange(4, 10.5, 0.5)).tolist()
CHECKED, TIMED = (8, 8), (64, 32)
TURN, ROUNDS = 0.2, 5  # seconds
PEERS = {  # with their batches
    ("seasonal", False): {"heyoka": (4, 8, 16, 32), "diffrax": (16, 64, 256)},
    ("seasonal", True): {"heyoka": (4, 8, 16, 32)},
    ("host", False): {"numbalsoda": (1,), "roadrunner": (1,)},
}


def _loosest(solve, truth):
    for rtol in TOLERANCES:
        error = np.nan_to_num(abs(solve(rtol) - truth) / (abs(truth) + adaptive.FLOOR), nan=np.inf).max()
        if error <= TARGET:
            return rtol, f"rtol {rtol:.0e}, error {error:.1e}"
    raise AssertionError(f"the error is still {error:.1e}")


def _ours(problem, truth):
    def run(counts, rtol):
        return kernel_run(resolve(problem.spec(counts, rtol), Overrides()))

    rtol, note = _loosest(lambda rtol: np.stack(list(run(CHECKED, rtol)().values.values()), axis=1), truth)
    timed = run(TIMED, rtol)
    return timed, np.prod(TIMED), f"{note}, at most {timed().steps} steps"


def _peer(name, batches, problem, truth):
    solvers = {batch: getattr(adaptive, f"in_{name}")(problem, batch) for batch in batches}
    rtol, note = _loosest(functools.partial(solvers[batches[0]], problem.grid(CHECKED)), truth)
    entries = {}
    for batch, solve in solvers.items():
        shuffled = np.random.default_rng(0).permutation(problem.grid(TIMED).reshape(-1, batch, 2))
        seconds = quickest({0: functools.partial(solve, shuffled[0], rtol)}, 1)[0]
        rows = shuffled[: max(int(TURN / seconds), 1)].reshape(-1, 2)
        entries[batch] = functools.partial(solve, rows, rtol), len(rows), f"{note}, batch {batch}"
    seconds = quickest({batch: run for batch, (run, _, _) in entries.items()}, 1)
    return entries[min(entries, key=lambda batch: seconds[batch] / entries[batch][1])]


def race(model):
    for (name, peak), peers in PEERS.items():
        if name != model:
            continue
        problem = adaptive.PROBLEMS[name]._replace(peak=peak)
        daily, exact = problem.truth(problem.grid(CHECKED))
        entries = {"episweep": _ours(problem, exact)}
        entries |= {peer: _peer(peer, batches, problem, daily) for peer, batches in peers.items()}
        # Each runs twice in its turn, since JAX's threads keep the core busy for a while after its own.
        rounds = [
            {side: quickest({0: run}, 1)[0] / n for side, (run, n, _) in entries.items()}
            for _ in range(ROUNDS)
        ]
        each = {side: min(seconds[side] for seconds in rounds) for side in entries}
        for side, (_, _, note) in entries.items():
            cells = name + ", with its peak" * peak, side, f"{1e6 * each[side]:.4g} µs"
            print(f"| {' | '.join(cells)} | {each[side] / each['episweep']:.3g} | {note} |", flush=True)
