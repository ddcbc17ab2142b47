"""Running a peer's model in NumPy and in JAX. Each runner takes a batch of columns and returns its outputs."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


class _Loop:
    def __call__(self, step, state, days):
        for today in zip(*days, strict=True):
            state = step(state, today)
        return state

    def rotate(self, ring, day, entering):
        ring[day % len(ring)] = entering
        return ring, ring[(day + 1) % len(ring)]


class _Scan:
    def __call__(self, step, state, days):
        return jax.lax.scan(lambda state, today: (step(state, today), None), state, days)[0]

    def rotate(self, ring, day, entering):
        ring = ring.at[day % len(ring)].set(entering)
        return ring, ring[(day + 1) % len(ring)]


def in_numpy(model):
    return functools.partial(model, np, _Loop())


def in_jax(model, vmap, wrt=()):
    """With `wrt`, the positions of parameters, it returns the outputs and then their derivatives by each."""
    batched = functools.partial(model, jnp, _Scan())

    def one(*row):
        return tuple(output[..., 0] for output in batched(*(x[None] for x in row)))

    def with_derivatives(function, *columns):
        def shifted(shift):
            moved = [x + shift[wrt.index(k)] if k in wrt else x for k, x in enumerate(columns)]
            return (function(*moved),) * 2

        derivatives, values = jax.jacfwd(shifted, has_aux=True)(jnp.zeros(len(wrt)))
        return (*values, *(jnp.moveaxis(each, -1, 0) for each in derivatives))

    function = one if vmap else batched
    function = functools.partial(with_derivatives, function) if wrt else function
    compiled = jax.jit(jax.vmap(function, out_axes=-1) if vmap else function)
    return lambda *columns: jax.block_until_ready(compiled(*columns))
