"""The models as a careful user would write them for other tools, with the kernels' own short cuts.

`build(spec)` gives a function of `xp` (NumPy or jax.numpy), a `scan` and, by name, the parameters that differ from
the spec's fixed ones. It takes scenarios along the last axis, so it runs batched as it is, or one scenario at a time
under `jax.vmap`.
"""


def tables(spec):
    return {name: each.dense() for name, each in spec.model.loaded.numbers.items() if not each.matrices}


def rk4(rates, y, stages=(None, None, None)):
    """One day. `rates(y, stage)` is given what `stages` has for the day's start, middle and end."""

    def slope(by, k, stage):
        return rates([a + by * b for a, b in zip(y, k, strict=True)], stage)

    k1 = rates(y, stages[0])
    k2 = slope(0.5, k1, stages[1])
    k3 = slope(0.5, k2, stages[1])
    slopes = zip(y, k1, k2, k3, slope(1.0, k3, stages[2]), strict=True)
    return tuple(x + (a + d + 2 * (b + c)) * (1 / 6) for x, a, b, c, d in slopes)
