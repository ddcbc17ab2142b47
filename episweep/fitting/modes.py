"""Finding a mode, and its curvature, from a cost and its gradient. The cost is minus a log density.

Steps are `root @ u`, where `root @ root.T` is the best covariance so far. So u is in standard deviations, and every
tolerance here is too. A coordinate that is held has a row of zeros in `root`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize, nnls

from episweep.arrays import Floats
from episweep.optimising import lockstep

Measure = Callable[[Floats], Floats]  # from points to `[point, 1 + coordinate]`: the cost, then its gradient
_ASIDE, _DIFFERENCE, _AROUND = 3e-3, 1e-5, 6
_FLATTEST = 0.25  # The prior's own curvature is 1.
_LENGTHS = 2.0 ** np.arange(1, -11, -1)


def _descend(end: Floats, root: Floats, steps: int, ask: lockstep.Ask) -> None:
    """Moves `end` to the lowest point that it meets."""
    start, lowest = end.copy(), list[tuple[float, Floats, Floats]]()

    def cost(u: Floats) -> tuple[float, Floats]:
        found = ask(point := start + root @ u)
        height, slope = found[0], found[1:] @ root
        sound = np.isfinite(height) and abs(slope).max() < 1e150
        if sound and (not lowest or height < lowest[0][0]):
            lowest[:], end[:] = [(height, u.copy(), slope)], point
        if not lowest:
            return 0.0, 0 * u
        low, there, downhill = lowest[0]
        fall = abs(downhill @ (u - there))
        if sound and height < low + 1e6 * (fall + 1):
            return height, slope
        # Given a NaN, L-BFGS-B may stop where it began. This parabola makes it try a quarter of the step.
        return float(low + fall), -3 * downhill

    options = {"maxfun": steps, "maxiter": steps, "maxcor": 30, "maxls": 30, "ftol": 1e-11, "gtol": 1e-4}
    minimize(cost, np.zeros(root.shape[1]), jac=True, method="L-BFGS-B", options=options)


def descend(measure: Measure, starts: Floats, root: Floats, steps: int) -> Floats:
    """L-BFGS from every start at once, a lane each."""
    ends = starts.copy()
    with np.errstate(all="ignore"):
        lockstep.run([partial(_descend, end, root, steps) for end in ends], lambda x: [*measure(np.array(x))])
    return ends


@lockstep.serial_blas()
def curvature(measure: Measure, point: Floats, root: Floats) -> Floats:
    """A better `root`, from differences of gradients.

    They are taken a little aside. A mode often lies on a kink, as of a `minimum`, and across that any curvature is
    infinite.
    """
    count, free = root.shape[1], root.any(axis=1)
    aside = point + root @ (_ASIDE * np.random.RandomState(0).standard_normal(count))
    here, *moved = measure(aside + _DIFFERENCE * np.vstack([0 * point, root.T]))[:, 1:]
    with np.errstate(all="ignore"):
        second = np.linalg.solve(root[free].T, (moved - here)[:, free] / _DIFFERENCE)
    if not np.isfinite(second).all():
        return root
    # The errors are even in standard deviations, so that is where the two halves are averaged.
    sizes, axes = np.linalg.eigh(root[free].T @ (second + second.T) @ root[free] / 2)
    axes, spreads, _ = np.linalg.svd(root[free] @ axes / np.sqrt(abs(sizes).clip(1e-12)))
    found = np.zeros_like(root)
    found[free] = axes * spreads.clip(1e-13, _FLATTEST**-0.5) @ axes.T
    return found


def _shortest(slopes: Floats) -> Floats:
    """The shortest vector among their averages."""
    scale = max(abs(slopes).max(), 1e-300)
    system = np.vstack([slopes.T / scale, np.ones(len(slopes))])
    shares = nnls(system, np.r_[0 * slopes[0], 1], maxiter=1000)[0]
    return np.asarray(shares @ slopes / shares.sum())


@lockstep.serial_blas()
def settle(measure: Measure, point: Floats, root: Floats, steps: int, enough: float) -> tuple[Floats, float]:
    """A lower point, and the length of the gradient there, which is about its distance from the mode.

    On a kink L-BFGS stalls, and no one gradient is small. The shortest average of those nearby points along the kink,
    and is small only at the mode (Burke, Lewis and Overton 2005, doi 10.1137/030601296).
    """
    random = np.random.RandomState(0)
    for step in range(steps + 1):
        offsets = _ASIDE * random.standard_normal((_AROUND, root.shape[1])) @ root.T
        near = measure(point + np.vstack([0 * point, offsets, -offsets[1:]]))
        if not np.isfinite(near[0]).all():
            return point, np.inf
        slope = _shortest(near[np.isfinite(near).all(axis=1), 1:] @ root)
        if (length := float(np.linalg.norm(slope))) <= enough or step == steps:
            break
        tried = point - _LENGTHS[:, None] * (root @ slope) / max(length, 1)
        if (heights := measure(tried)[:, 0]).min() < near[0, 0]:
            point = tried[heights.argmin()]
    return point, length
