import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from episweep import Model, final
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.language.helpers import solved


def of_rates(rates, first, days, parameters=None, **parts):
    """`rates` is given the time, the list of states and m. The outputs are the last states, y0, y1 and so on."""
    names = [f"s{k}" for k in range(len(first))]
    return Model(
        "system",
        parameters=parameters or {},
        states=dict(zip(names, first, strict=True)),
        rates=lambda m: dict(zip(names, rates(m.t, [m[x] for x in names], m), strict=True)),
        outputs={f"y{k}": final(x) for k, x in enumerate(names)} | parts.pop("outputs", {}),
        days=days,
        **parts,
    )


def exactly(rates, first, span, method="DOP853", **options):
    return solve_ivp(rates, span, first, method, rtol=1e-13, atol=1e-22, **options)


def answered(spec):
    """The answer, and each scenario's reason for failing, or a blank."""
    found = resolve(spec, Overrides())
    answer = found.solver.evaluate(found.space.at(np.arange(found.space.size)), found.space.size)
    return answer, [("", *found.solver.reasons)[code].replace("_", " ") for code in answer.failures]


def assert_derivatives(model, at, outputs=None, fixed=None, share=1e-5, ways=("forward", "reverse")):
    """At the default tolerance but one hundredth, both modes agree with Richardson's differences of tighter runs."""
    outputs, fixed = list(outputs or model.outputs), fixed or {}
    steps = {name: 1e-3 * abs(value) for name, value in at.items()}
    rows = [at | {name: at[name] + k * steps[name]} for name in at for k in (1, -1, 0.5, -0.5)]
    base = {"model": model, "outputs": outputs}
    near = solved(base | {"scenarios": pd.DataFrame(rows), "fixed": fixed | {"rtol": 1e-12}})
    spec = base | {"fixed": {"rtol": 1e-8, **at, **fixed}}
    plain = solved(spec)
    for way in ways:
        found = solved(spec | {"gradients": list(at)}, way)
        for name in outputs:
            np.testing.assert_array_equal(found[name], plain[name], f"{name}, {way}")
            up, down, half_up, half_down = np.moveaxis(near[name].reshape(len(at), 4, -1), 1, 0)
            right = (8 * (half_up - half_down) - (up - down)).T / 6 / np.array(list(steps.values()))
            scale = abs(plain[name]).max() / abs(np.array(list(at.values())))
            gradient = found[f"{name}_gradient"].reshape(right.shape)
            assert (abs(gradient - right) <= share * abs(right) + 0.01 * share * scale).all(), (
                name,
                way,
                gradient,
                right,
            )
