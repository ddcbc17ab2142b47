"""Running a peer's model in NumPy and in JAX. Each runner takes a batch of columns and returns its outputs."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.interpreters.partial_eval import dce_jaxpr

jax.config.update("jax_enable_x64", True)


class Loop:
    def __call__(self, step, state, days):
        for today in zip(*days, strict=True):
            state = step(state, today)
        return state

    def rotate(self, ring, day, entering):
        ring[day % len(ring)] = entering
        return ring, ring[(day + 1) % len(ring)]

    def product(self, matrices, which, x):
        return matrices[which] @ x


class _Scan:
    def __init__(self, checkpoint=False):
        self.wrap = functools.partial(jax.checkpoint, prevent_cse=False) if checkpoint else lambda step: step

    def __call__(self, step, state, days):
        return jax.lax.scan(self.wrap(lambda state, today: (step(state, today), None)), state, days)[0]

    def rotate(self, ring, day, entering):
        ring = ring.at[day % len(ring)].set(entering)
        return ring, ring[(day + 1) % len(ring)]

    def product(self, matrices, which, x):
        """The way back looks the matrix up again, and so keeps no copy for each day."""
        return jax.checkpoint(lambda k, x: matrices[k] @ x, prevent_cse=False)(which, x)


def in_numpy(model):
    return functools.partial(model, np, Loop())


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


def _pruned(function, *columns):
    """Without the states that its result does not read, whose adjoints a scan would carry as zeros."""
    traced = jax.make_jaxpr(function)(*columns)
    kept, _ = dce_jaxpr(traced.jaxpr, [True], instantiate=True)
    return jaxpr_as_fun(ClosedJaxpr(kept, traced.consts))(*columns)[0]


def in_reverse(model, output, vmap, checkpoint):
    """It returns one output, summed over its elements, and each scenario's derivatives by every column."""

    def each(*columns):
        found = model(jnp, _Scan(checkpoint), *columns)[output]
        return found.reshape(-1, found.shape[-1]).sum(axis=0)

    def total(columns):
        values = _pruned(each, *columns)
        return values.sum(), values

    def batched(*columns):
        (_, values), derivatives = jax.value_and_grad(total, has_aux=True)(columns)
        return values, *derivatives

    def one(*row):
        return tuple(x[..., 0] for x in batched(*(x[..., None] for x in row)))

    compiled = jax.jit(jax.vmap(one, -1, -1) if vmap else batched)
    return lambda *columns: jax.block_until_ready(compiled(*columns))
