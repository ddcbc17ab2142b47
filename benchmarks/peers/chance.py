"""`chance` with each library's own generator. Its answers are random, so the race compares their distributions.

The chances of onset and recovery are worked out once, and NumPy and Numba skip the draws that can only be 0.
"""

import jax
import jax.numpy as jnp
import numba
import numpy as np

OUTPUTS = ("infected", "worst")


def _constants(spec):
    fixed = spec.space.fixed
    onset, recovery = (-np.expm1(-1 / fixed[name]) for name in ("latent_days", "infectious_days"))
    return int(fixed["people"]), onset, recovery, int(fixed["days"])


def _day(xp, binomial, poisson, constants, beta, imports, state):
    (people, onset, recovery, _), (s, e, i, worst) = constants, state
    new, onsets = binomial(0, s, 1 - xp.exp(-beta / people * i)), binomial(1, e, onset)
    i = i + onsets - binomial(2, i, recovery) + poisson(imports)
    return s - new, e + new - onsets, i, xp.maximum(worst, i)


def in_numpy(spec):
    constants, random = _constants(spec), np.random.default_rng(0)

    def run(beta, imports):
        zero = np.zeros(len(beta), np.int64)
        state = zero + constants[0] - 1, zero, zero + 1, zero + 1
        poisson = random.poisson if imports.any() else lambda _: 0
        for _ in range(constants[3]):
            state = _day(np, lambda _, n, p: random.binomial(n, p), poisson, constants, beta, imports, state)
        return constants[0] - state[0], state[3]

    return run


def in_jax(spec):
    constants = _constants(spec)

    @jax.jit
    def run(beta, imports):
        def step(state, key):
            keys = jax.random.split(key, 4)
            draws = (
                lambda k, n, p: jax.random.binomial(keys[k], n, p),
                lambda x: jax.random.poisson(keys[3], x),
            )
            return _day(jnp, *draws, constants, beta, imports, state), None

        zero, keys = 0 * beta, jax.random.split(jax.random.key(0), constants[3])
        (s, _, _, worst), _ = jax.lax.scan(step, (zero + constants[0] - 1, zero, zero + 1, zero + 1), keys)
        return constants[0] - s, worst

    return lambda *columns: jax.block_until_ready(run(*columns))


@numba.njit
def _loop(random, people, onset, recovery, days, betas, imports):
    found = np.empty((2, len(betas)))
    for k in range(len(betas)):
        s, e, i, worst = people - 1, 0, 1, 1
        for _ in range(days):
            new = random.binomial(s, 1 - np.exp(-betas[k] / people * i)) if i else 0
            onsets = random.binomial(e, onset) if e else 0
            i += (
                onsets
                - (random.binomial(i, recovery) if i else 0)
                + (random.poisson(imports[k]) if imports[k] else 0)
            )
            s, e, worst = s - new, e + new - onsets, max(worst, i)
        found[:, k] = people - s, worst
    return found


def in_numba(spec):
    constants, random = _constants(spec), np.random.default_rng(0)
    return lambda beta, imports: _loop(random, *constants, beta, imports)
