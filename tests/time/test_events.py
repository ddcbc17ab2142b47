from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

import episweep
from episweep import Event, InputError, Model, Parameter, final, peak
from tests.language.helpers import assert_close, solved
from tests.time.helpers import answered, assert_derivatives, exactly


def lockdown(**parts):
    def rates(m):
        new = 0.5 * (1 - m.cut * m.closed) * m.S * m.I / 1e6
        return {"S": -new, "I": new - m.I / 5}

    return Model(
        "lockdown",
        parameters={"trigger": 2e4, "cut": 0.8, "dose_time": 45.0, "left": 0.4},
        states={"S": 1e6, "I": 10, "V": 0, "closed": 0},
        rates=rates,
        events={
            "close": Event(when=lambda m: m.trigger < m.I, do={"closed": 1}),
            "open": Event(when=lambda m: m.trigger / 4 > m.I, do={"closed": 0}),
            "campaign": Event(
                lambda m: m.t >= m.dose_time, lambda m: {"S": m.left * m.S, "V": (1 - m.left) * m.S}
            ),
        },
        outputs={"ill": final("I"), "spared": final("S"), "vaccinated": final("V"), "worst": peak("I")},
        days=80,
        **parts,
    )


def by_scipy():
    t, y, closed = 0, np.array([1e6, 10]), 0
    for end in (45, 80):
        while t < end:

            def flip(t, y, closed=closed):
                return y[1] - (5e3 if closed else 2e4)

            def rates(t, y, closed=closed):
                new = 0.5 * (1 - 0.8 * closed) * y[0] * y[1] / 1e6
                return -new, new - y[1] / 5

            flip.terminal = True
            path = exactly(rates, y, (t, end), events=flip)
            t, y, closed = path.t[-1], path.y[:, -1], closed ^ path.status
        y = y * [0.4, 1] if end == 45 else y
    return y


@pytest.mark.parametrize("parts", [{}, {"integrator": "stiff"}, {"update": lambda m: {"I": m.I}}])
def test_values_and_derivatives_by_a_trigger_and_a_time(parts):
    found = solved({"model": lockdown(**parts)})
    assert_close([*found["spared"], *found["ill"], *found["worst"]], [*by_scipy(), 2e4], 1e-5)
    assert_derivatives(lockdown(**parts), {"trigger": 2e4, "cut": 0.8, "dose_time": 45.0, "left": 0.4})


def test_a_scenario_has_the_same_bits_alone():
    together = solved({"model": lockdown(), "grid": {"trigger": np.geomspace(1e3, 1e5, 9), "days": [45, 80]}})
    alone = solved({"model": lockdown(), "fixed": {"trigger": 1e5, "days": 45}})
    assert [x[-2] for x in together.values()] == [x[0] for x in alone.values()]
    assert (together["vaccinated"] > 0).all()  # It fires at the last instant too.


def digits(events, **parts):
    """Each event writes its digit at the end of x."""
    made = {
        name: Event(when, lambda m, k=k: {"x": 10 * m.x + k}, *more)
        for k, (name, (when, *more)) in enumerate(events.items(), 1)
    }
    return Model(
        "digits",
        parameters={},
        states={"x": 0},
        events=made,
        outputs={"written": final("x")},
        days=9,
        **parts,
    )


@pytest.mark.parametrize(
    ("events", "written"),
    [
        ({"a": [lambda m: 2 * m.t >= 6], "b": [lambda m: m.t >= 3], "c": [lambda m: m.t >= 1]}, 312),
        ({"a": [lambda m: m.x > 1], "b": [lambda m: m.t >= 3], "c": [lambda m: m.t >= 3]}, 213),
        ({"a": [lambda m: m.t >= 0], "b": [lambda m: m.t >= 0, True], "c": [lambda m: m.x > 1]}, 23),
        ({"a": [lambda m: m.t % 2.5 > 1]}, 1111),
        ({"a": [lambda m: m.day >= 4], "b": [lambda m: m.t > 4]}, 12),
        ({"a": [lambda m: np.interp(m.t, [0, 2, 4, 6], [0, 3, 2, 5]) > 1]}, 1),
    ],
)
def test_events_fire_in_order_each_time_that_they_turn_true(events, written):
    assert solved({"model": digits(events)})["written"] == written


def test_an_event_at_the_first_instant_is_seen_there():
    assert episweep.simulate(digits({"a": [lambda m: m.t >= 0, True]})).x.values.tolist() == [1] * 10


def test_events_act_in_a_history_that_is_shared():
    model = digits({"a": [lambda m: m.t % 4 >= 2]}, start="2020-01-01")
    found = solved(
        {"model": model, "grid": {"start": ["2020-01-01", "2020-01-03", "2020-01-08"], "days": [1, 3]}}
    )
    assert found["written"].tolist() == [0, 1, 1, 1, 11, 111]


def test_each_element_fires_by_itself():
    model = Model(
        "towns",
        parameters={"growth": Parameter([0.1, 0.2, 0.01, 0.4, 0.5], dims="town"), "trigger": 3.0},
        dims={"town": 5},
        states=lambda m: {"I": m.zeros("town") + 1, "closed": m.zeros("town")},
        rates=lambda m: {"I": np.where(m.closed > 0, -0.1, m.growth) * m.I},
        events={"close": Event(lambda m: m.trigger < m.I, {"closed": 1})},
        outputs={"ill": final("I"), "worst": peak("I")},
        days=20,
    )
    found, growth = solved({"model": model}), np.array([0.1, 0.2, 0.01, 0.4, 0.5])
    closes = np.minimum(np.log(3) / growth, 20)
    assert_close(found["ill"][0], np.exp(growth * closes - 0.1 * (20 - closes)), 1e-5)
    assert_derivatives(model, {"trigger": 3.0})


def test_an_event_that_fires_for_ever_fails_alone():
    events = {
        "up": Event(lambda m: (m.t > m.begins) & (m.x < 0.5), {"x": 1}),
        "down": Event(lambda m: m.x > 0.5, {"x": 0}),
    }
    model = Model(
        "loop", parameters={"begins": 1.0}, states={"x": 0}, events=events, outputs={"y": final("x")}, days=3
    )
    assert answered({"model": model, "grid": {"begins": [1.0, 5.0]}})[1] == [
        "the event up fires for ever",
        "",
    ]
    ball = Model(
        "ball",
        parameters={},
        states={"height": 1, "speed": 0},
        rates=lambda m: {"height": m.speed, "speed": -2},
        events={"bounce": Event(lambda m: m.height <= 0, lambda m: {"speed": -0.5 * m.speed})},
        outputs={"last": final("height")},
        signed=True,
    )
    answer, reasons = answered({"model": ball, "grid": {"days": [2, 4]}})
    assert reasons == ["", "the event bounce fires for ever"]
    assert answer.values["last"][0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (Event(lambda m: m.t == 3, {"x": 1}), "Compare with >= or <="),
        (Event(lambda m: m.t > 3, {"z": 1}), "do gives z, which is not a state"),
        (Event(lambda m: m.t > 3, {}), "the event changes nothing"),
        (Event(lambda m: m.t > np.arange(3), {"x": 1}), "make it one condition with .any"),
        (Event("soon", {"x": 1}), "soon, which is not known"),
        ({"when": 3}, "made by episweep.Event"),
    ],
)
def test_mistakes(event, message):
    with pytest.raises(InputError, match=message) as raised:
        Model("m", parameters={}, states={"x": 0}, events={"e": event}, outputs={"y": final("x")})
    assert "test_events.py, line" in str(raised.value)


def test_the_shipped_examples_give_what_scipy_gives():
    host = import_module("episweep.models.examples.host")
    first = host.model.functions.states

    def rates(t, y, efficacy):
        m = SimpleNamespace(
            t=t, beta=1, affinity=3000, treated=0, efficacy=efficacy, **dict(zip(first, y, strict=True))
        )
        return [host.rates(m)[name] for name in first]

    before = exactly(rates, list(first.values()), (0, 2), "LSODA", args=[0]).y[:, -1]
    last = dict(zip(first, exactly(rates, before, (2, 30), "LSODA", args=[0.6]).y[:, -1], strict=True))
    assert_close(solved({"model": "host"})["spared"], last["target"] + last["refractory"], 1e-6)
    result = episweep.run("lockdown")
    assert "notices" not in result.attrs
    assert (result.worst > result.trigger).all()
    assert (result.lockdowns.diff("dose_time") >= 0).sel(trigger=2000).all()
