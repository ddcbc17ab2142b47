"""Reproduction numbers, and linear algebra in a model, against closed forms and NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import episweep
from episweep import (
    InputError,
    Model,
    Table,
    at_start,
    day_when,
    final,
    peak,
    reproduction_number,
    spectral_radius,
)
from episweep.models import registry
from tests.helpers import write
from tests.language.helpers import solved, still

RT = reproduction_number(infected=["E", "I"], new={"E": "infections"})
BETA = np.array([0.3, 0.5, 0.9])


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def seir(m):
    m.infections = m.beta * m.S * m.I / (m.S + m.E + m.I + m.R)
    return {"S": -m.infections, "E": m.infections - m.E / 4, "I": m.E / 4 - m.gamma * m.I, "R": m.gamma * m.I}


def seir_model(**parts):
    outputs = {
        "r0": at_start(RT),
        "most": peak(RT),
        "last": final(RT),
        "turned": day_when(lambda m: RT(m) < 1),
    }
    outputs["formula"] = final(lambda m: m.beta * m.S / (m.gamma * (m.S + m.E + m.I + m.R)))
    parameters = {"beta": 0.5, "gamma": 0.2, "seeds": 100.0}
    return Model("seir", parameters=parameters, states=lambda m: {"S": 900, "E": 0, "I": m.seeds, "R": 0},
                 outputs=outputs, shown={"Rt": final(RT)}, days=40, **parts)  # fmt: skip


@pytest.mark.parametrize("way", ["forward", "reverse"])
def test_divisors_are_held_but_the_gradient_is_true(way):
    spec = {
        "model": seir_model(rates=seir),
        "grid": {"beta": BETA},
        "outputs": ["r0", "most", "last", "formula"],
    }
    found = solved(spec | {"gradients": ["beta", "gamma", "seeds"]}, way)
    r0 = BETA * 0.9 / 0.2
    for name in ("r0", "most"):
        assert_allclose(found[name], r0, rtol=1e-14)
        assert_allclose(
            found[f"{name}_gradient"], np.stack([r0 / BETA, -r0 / 0.2, -r0 / 1000], 1), rtol=1e-13
        )
    assert_allclose(found["last"], found["formula"], rtol=1e-14)
    assert_allclose(found["last_gradient"], found["formula_gradient"], rtol=1e-12)


@pytest.mark.parametrize("steps", [0, 1, 4])
def test_by_day_with_rates_or_with_update(steps):
    def update(m):
        changes = seir(m)
        m.infections = m.infections * m.dt
        return {name: m[name] + m.dt * change for name, change in changes.items()}

    model = seir_model(update=update, steps_per_day=steps) if steps else seir_model(rates=seir)
    run, found = episweep.simulate(model), solved({"model": model})
    assert_allclose(found["last"], found["formula"], rtol=1e-13)
    assert_allclose(run.Rt[[0, -1]], [2.25, found["last"][0]], rtol=1e-13)
    assert found["turned"] == (run.Rt.values < 1).argmax() > 0


@pytest.mark.parametrize("way", ["forward", "reverse"])
def test_hosts_and_vectors(way):
    def rates(m):
        m.bitten = m.bites * (100 - m.hosts) * m.vectors / 100
        return {"hosts": m.bitten - 0.1 * m.hosts, "vectors": fed(m) - m.death * m.vectors}

    def fed(m):
        return m.bites * (500 - m.vectors) * m.hosts * 100.0**-1

    r0 = reproduction_number(["hosts", "vectors"], {"hosts": "bitten", "vectors": fed})
    model = still(parameters={"bites": 0.3, "death": 0.2}, states={"hosts": 0, "vectors": 0}, rates=rates,
                  outputs={"r0": at_start(r0)})  # fmt: skip
    bites = np.array([0, 0.1, 0.4])
    assert_allclose(solved({"model": model, "grid": {"bites": bites}})["r0"], bites * 250**0.5, rtol=1e-13)
    found = solved({"model": model, "gradients": ["bites", "death"]}, way)
    assert_allclose(found["r0_gradient"], found["r0"][:, None] * [1 / 0.3, -0.5 / 0.2], rtol=1e-12)


@pytest.mark.parametrize("way", ["forward", "reverse"])
def test_ages_and_strains(way):
    rng = np.random.default_rng(0)
    contacts, people = rng.random((30, 30)), rng.uniform(100, 200, 30)

    def rates(m):
        m.infections = m.beta * np.array([1, 1.3]) * m.S[:, None] * (m.contacts @ (m.I / m.people[:, None]))
        ageing = np.concatenate([0 * m.I[:1], m.I[:-1]]) - m.I
        return {
            "S": -m.infections.sum(1),
            "E": m.infections - m.E / 4,
            "I": m.E / 4 - m.I / 5 + m.age_rate * ageing,
        }

    def expected(beta, age_rate):
        v = (0.2 + age_rate) * np.eye(30) - age_rate * np.eye(30, k=-1)
        return 1.3 * beta * radius(people[:, None] * contacts / people @ np.linalg.inv(v))

    model = still(
        parameters={"beta": 0.02, "age_rate": 0.05},
        dims={"age": 30, "strain": 2},
        tables={"contacts": Table(("age", "age"), contacts), "people": Table("age", people)},
        states=lambda m: {"S": m.people, "E": m.zeros("age", "strain"), "I": m.zeros("age", "strain") + 1},
        rates=rates,
        outputs={"r0": at_start(RT)},
    )
    found = solved({"model": model, "gradients": ["beta", "age_rate"]}, way)
    by_ageing = (expected(0.02, 0.050001) - expected(0.02, 0.049999)) / 2e-6
    assert_allclose(found["r0"], expected(0.02, 0.05), rtol=1e-12)
    assert_allclose(found["r0_gradient"], [[expected(1, 0.05), by_ageing]], rtol=1e-7)


def test_linear_algebra_is_numpys():
    stack = np.random.default_rng(0).random((2, 3, 4, 4))
    cases = [
        lambda x: np.linalg.inv(np.block([[0, x], [1, 2]])),
        lambda x: np.linalg.solve(stack[0, 0], x * np.arange(4)),
        lambda x: np.linalg.solve(stack + x * np.eye(4), stack[0, :, :, :2]),
        lambda x: np.linalg.inv(stack[0] - x),
        lambda x: x + np.linalg.inv(stack[0, :0] - x).sum() + spectral_radius(stack[0, :0] + x).sum(),
        lambda x: spectral_radius([[0, x], [3, 0]]),
        lambda x: spectral_radius(np.array([[-x]])),
        lambda x: spectral_radius(stack + x) + spectral_radius(-stack),
    ]

    def weighted(case, x):
        value = case(x)
        return (value * np.arange(1, value.size + 1).reshape(value.shape)).sum()

    outputs = {f"y{k}": final(lambda m, case=case: weighted(case, m.p)) for k, case in enumerate(cases)}
    found = solved({"model": still(parameters={"p": 1.0}, outputs=outputs), "grid": {"p": BETA}})
    for name, case in zip(outputs, cases, strict=True):
        assert_allclose(found[name], [weighted(case, x) for x in BETA], rtol=1e-11, err_msg=name)


FILE = """from episweep import *
import numpy as np
R = reproduction_number({})
def rates(m):
    m.infections = {}
    return dict(S=-m.infections, I=m.infections - m.I / 5, C=1)
model = Model("wrong", parameters=dict(beta=1.0), states=dict(S=1, I=0.1, C=0), rates=rates,
              inputs=lambda m: dict(force=m.I), outputs=dict(r=final(R)))
"""


@pytest.mark.parametrize(
    ("arguments", "flow", "line", "message"),
    [
        ('["I", "s"], {"I": "infections"}', "m.I", 3, "s, which is not a state"),
        ('["I", "I"], {"I": "infections"}', "m.I", 3, "each once"),
        ('["I"], "infections"', "m.I", 3, "new must give"),
        ('["I"], {"S": "infections"}', "m.I", 3, "infected does not list"),
        ('["I"], {"I": "infection"}', "m.I", 3, "Did you mean infections"),
        ('["I"], {"I": lambda m: m.I * np.ones(2)}', "m.I", 3, "its own shape"),
        ('["I", "C"], {"I": "infections"}', "m.I", 3, "Take it out of infected"),
        ('["I"], {"I": "infections"}', "m.force * m.S", 3, "inputs are held"),
        ('["I"], {"I": "infections"}', 'm.I + m.delayed("I", 2)', 3, "as it was earlier"),
        ('["I"], {"I": "infections"}', "m.I * R(m)", 5, "cannot be a part"),
    ],
)
def test_mistakes(arguments, flow, line, message):
    with pytest.raises(InputError, match=f"^wrong.py, line {line}: .*{message}"):
        registry.from_file(write("wrong.py", FILE.format(arguments, flow)))


@pytest.mark.parametrize("integrator", ["adaptive", "stiff"])
def test_in_the_condition_of_an_event(integrator):
    """Rt falls to 1 when S is γN / β."""
    model = Model(
        "turning",
        parameters={"beta": 0.5, "gamma": 0.2},
        states={"S": 900, "E": 0, "I": 100, "R": 0, "left": 0},
        rates=seir,
        events={"turn": episweep.Event(when=lambda m: RT(m) < 1, do=lambda m: {"left": m.S})},
        outputs={"then": final("left")},
        integrator=integrator,
        days=60,
    )
    found = solved({"model": model, "grid": {"beta": BETA}, "gradients": ["beta"]}, "forward")
    assert_allclose(found["then"], 200 / BETA, rtol=1e-7)
    assert_allclose(found["then_gradient"][:, 0], -200 / BETA**2, rtol=1e-5)
