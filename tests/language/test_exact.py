"""What NumPy gives exactly, a kernel gives exactly. `passes/rounding.py` states the rule."""

import numpy as np
import pytest

import episweep
from episweep import Model, Parameter, Table, day_when, final, total
from tests.language.helpers import assert_close, solved, still

SIZES = [3.0, 49.0, 1e3, 1e4, 1e5, 1e6, 1e7, 6.7e7]


@pytest.mark.parametrize("part", ["update", "rates"])
def test_a_whole_share_leaves_nothing(part):
    change = {"update": lambda m: {"S": m.S - (m.t >= 30)}, "rates": lambda m: {"S": -1.0 * (m.day >= 29)}}
    outputs = {
        "first": day_when(lambda m: 1 - m.S / m.N > 0),
        "whole": total(lambda m: (m.S / m.N == 1) & (m.day < 20)),
        "root": total(lambda m: np.where(m.day < 20, (1 - m.S / m.N) ** 1.5, 0)),
        "fraction": total(lambda m: np.where(m.day < 20, 7 * m.S / m.N - np.floor(7 * m.S / m.N), 0)),
    }
    model = Model(
        "share",
        parameters={"N": 9},
        states=lambda m: {"S": m.N},
        outputs=outputs,
        days=40,
        **{part: change[part]},
    )
    got = solved({"model": model, "grid": {"N": SIZES}})
    assert got["first"].tolist() == [30] * len(SIZES)
    assert_close(got["whole"], [20] * len(SIZES), 1e-14)
    assert not got["root"].any()
    assert not got["fraction"].any()


def test_an_outbreak_that_reaches_everyone_draws_no_invalid_number():
    def update(m):
        new = np.minimum(m.random.poisson(3 * m.I * (1 - m.C / m.N)), m.N - m.C)
        return {"I": new, "C": m.C + new}

    model = Model(
        "closed",
        parameters={"N": 9},
        states={"I": 5, "C": 5},
        update=update,
        outputs={"size": final("C")},
        days=40,
    )
    sizes = solved({"model": model, "grid": {"N": [50, 100, 200, 1000]}, "replicates": 100})["size"]
    assert sizes.reshape(4, -1).max(axis=1)[:2].tolist() == [50, 100]


def test_round_logarithms_and_powers_are_exact():
    formulas = {
        "log10": lambda x, k: np.log10(x),
        "log2": lambda x, k: np.log2(2**k),
        "power": lambda x, k: 10**k,
        "root": lambda x, k: (k * k) ** 0.5,
        "cube": lambda x, k: (k * k) ** 1.5,
    }
    outputs = {name: final(lambda m, f=f: f(m.x * m.large, m.x * m.k)) for name, f in formulas.items()}
    points = {str(k): {"k": float(k), "large": float(10**k)} for k in range(1, 16)}
    got = solved(
        {"model": still(parameters={"k": 1.0, "large": 1.0}, outputs=outputs), "grid": {"at": points}}
    )
    k = np.arange(1, 16)
    for name, right in {"log10": k, "log2": k, "power": 10**k, "root": k, "cube": k**3}.items():
        assert got[name].tolist() == right.tolist(), name


def test_whole_numbers_have_bits_and_conditions_have_truth():
    formulas = {
        "both": lambda x: x & 6,
        "either": lambda x: x | 9,
        "one_of": lambda x: x ^ 5,
        "cleared": lambda x: 15 & ~x,
        "shifted": lambda x: (x >> 1) + (x << 2),
        "between": lambda x: (x > 2) & ~(x > 5),
    }
    outputs = {name: final(lambda m, f=f: f(m.policy)) for name, f in formulas.items()}
    outputs["odd_days"] = total(lambda m: m.day & 1)
    model = still(parameters={"policy": Parameter(0, whole=True, low=0, high=15)}, outputs=outputs, days=10)
    got = solved({"model": model, "grid": {"policy": list(range(16))}})
    for name, formula in formulas.items():
        assert got[name].tolist() == formula(np.arange(16)).tolist(), name
    assert_close(got["odd_days"], [5] * 16, 1e-14)


def assert_steps_as_numpy(step, first, days, **parts):
    """Hold a model's last I to NumPy's."""
    model = Model(
        "stepped",
        parameters={"r": 0.7},
        states=first,
        update=step,
        outputs={"squares": final(lambda m: (m.I**2).sum())},
        days=days,
        **parts,
    )
    tables = {name: table.values for name, table in parts.get("tables", {}).items()}
    states = first
    with np.errstate(all="ignore"):
        for _ in range(days):
            states = step(type("Scope", (), {"r": 0.7, **tables, **states}))
    got = solved({"model": model, "grid": {"r": [0.7, 0.1]}})
    assert_close(got["squares"][0], (states["I"] ** 2).sum(), 1e-12)


@pytest.mark.parametrize(
    "nearby",
    [
        lambda m: np.where(m.distance > 0, m.I / m.distance**2, 0).sum(axis=1),
        lambda m: np.where(m.distance > 0, m.r / m.distance, 0) @ m.I,
        lambda m: np.where(m.distance == 0, 0, np.log(m.distance) * m.r) @ m.I / 20,
    ],
)
def test_a_mask_hides_what_is_not_finite_in_a_large_table(nearby):
    place = np.arange(9)
    tables = {"distance": Table(("place", "place"), 1.0 * abs(place[:, None] - place))}
    first = {"I": 10.0 * (place == 0)}
    assert_steps_as_numpy(
        lambda m: {"I": 0.8 * m.I + 0.1 * nearby(m)}, first, 12, dims={"place": 9}, tables=tables
    )


@pytest.mark.parametrize(
    ("shape", "axis", "by"), [((7, 19), 1, 1), ((19, 7), 0, -1), ((2, 7, 19), 2, 1), ((7, 9, 5), 1, -1)]
)
def test_a_rolled_history_takes_its_new_edge(shape, axis, by):
    def step(m):
        recent = np.roll(m.recent, by, axis=axis)
        recent[(slice(None),) * axis + (0 if by > 0 else -1,)] = m.I
        return {"recent": recent, "I": 0.5 * m.I + m.r * m.recent.mean(axis=axis)}

    recent = np.random.default_rng(0).random(shape)
    assert_steps_as_numpy(step, {"recent": recent, "I": recent.sum(axis=axis)}, 40)


@pytest.mark.parametrize(
    ("always", "guarded"),
    [
        (lambda x, a: x**a, np.log),
        (lambda x, a: a * np.cos(x), np.sin),
        (lambda x, a: a * np.expm1(x), np.exp),
    ],
)
def test_a_derivative_may_need_what_a_guarded_branch_works_out(always, guarded):
    def update(m):
        m.new = always(m.x, m.a) + np.where(m.day >= 20, m.b * guarded(m.x), 0)
        return {"x": 0.5 * m.x + 0.1 * m.new + 0.2 * m.a}

    model = Model(
        "twins",
        parameters={"a": 0.97, "b": 0.05},
        states={"x": 0.7},
        update=update,
        outputs={"y": total("new")},
        days=30,
    )
    down, up = solved({"model": model, "grid": {"a": [0.97 - 1e-6, 0.97 + 1e-6]}})["y"]
    for mode in ("forward", "reverse"):
        gradient = solved({"model": model, "gradients": ["a", "b"]}, mode)["y_gradient"]
        assert_close(gradient[0, 0], (up - down) / 2e-6, 1e-7, mode)


def test_a_state_that_no_output_reads_is_watched_on_a_sample():
    model = Model(
        "wards",
        parameters={"beds": 100.0},
        states=lambda m: {"lying": 0, "free": m.beds},
        update=lambda m: {"lying": m.lying + 3, "free": m.free - 3},
        outputs={"bed_days": total(lambda m: m.lying / m.beds)},
        days=20,
    )
    assert "notices" not in episweep.run({"model": model, "grid": {"beds": [70, 100]}}).attrs
    notice = episweep.run({"model": model, "grid": {"beds": [40, 70, 100]}}).attrs["notices"]
    assert "free fell below zero in 1 of the 3 scenarios" in notice
