"""A seeded sample of a sweep's scenarios that takes in its corners and its edges."""

from collections.abc import Mapping

import numpy as np

from episweep.arrays import Ints
from episweep.solver.space import Axis, Space

_MOST_SEARCHED = 1 << 15  # points of an axis, in looking for its outermost


def _outermost(axis: Axis, points: Ints, count: int, random: np.random.RandomState) -> Ints:
    """Of an axis that sets several parameters, the points that lie furthest out in random directions."""
    points = points if len(points) <= _MOST_SEARCHED else random.choice(points, _MOST_SEARCHED, replace=False)
    shares = np.array(
        [np.argsort(np.argsort(x[points], kind="stable")) for x in list(axis.columns.values())[:64]], np.int32
    )
    directions = random.randint(-3, 4, (count, len(shares))).astype(np.int32)
    return np.array([points[(each @ shares).argmax()] for each in directions], np.int64)


def scenarios(space: Space, count: int, seed: int, holding: Mapping[str, float] | None = None) -> Ints:
    """Flat indices: corners first, then points of which many lie on the edges. All have the values in `holding`."""
    random, index, corners = np.random.RandomState(seed), [], min(count // 3, 32)  # Its stream is frozen.
    for k, axis in enumerate(space.axes):
        points = np.argsort(next(iter(axis.columns.values()), np.zeros(len(axis))), kind="stable")
        for name in sorted(axis.columns.keys() & (holding or {}).keys()):
            points = points[~(abs(axis.columns[name][points] - (holding or {})[name]) > 0)]
        where = random.uniform(-0.1, 1.1, count).clip(0, 1)
        where[:corners] = np.arange(corners) >> k & 1 if 2 ** (k + 1) <= corners else where[:corners].round()
        index.append(points[(where * (len(points) - 1)).round().astype(int)])
        if len(axis.columns) > 1:
            index[-1][: count // 2] = _outermost(axis, points, count // 2, random)
    return np.asarray(np.ravel_multi_index(index, space.shape)) if index else np.zeros(count, np.int64)
