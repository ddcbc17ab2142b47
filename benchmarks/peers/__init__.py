"""The three models as a careful user would write them for other tools, with the kernels' own short cuts.

Each is a function of `xp` (NumPy or jax.numpy), a `scan` and the swept parameters. It takes scenarios along the
last axis, so it runs batched as it is, or one scenario at a time under `jax.vmap`.
"""
