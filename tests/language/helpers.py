import dataclasses

import numpy as np

import episweep
from episweep.sweeps.specs.spec import Overrides, resolve


def solved(spec, way=None, data=None):
    """Every scenario's values, in C order and without files. `way` forces forward or reverse mode."""
    found = resolve(spec, Overrides(data))
    if way:
        found.solver.gradients = dataclasses.replace(found.solver.gradients, way=way)
    answer = found.solver.evaluate(found.space.at(np.arange(found.space.size)), found.space.size)
    assert not answer.failures.any()
    return answer.values


def still(name="still", **parts):
    """A model whose one state never changes, for trying expressions."""
    parts = {"parameters": {}, "states": {"x": 1}, "rates": lambda m: {"x": 0}, "days": 1} | parts
    return episweep.Model(name, **parts)


def assert_close(found, expected, share, name=""):
    """Relative to each value, or to the largest where that is next to nothing."""
    largest = np.nan_to_num(abs(np.asarray(expected, float))).max()
    np.testing.assert_allclose(found, expected, rtol=share, atol=share * 1e-2 * largest + 1e-14, err_msg=name)
