"""The default steps are never quietly wrong, in any command."""

import logging
import tomllib
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import episweep
from episweep import Event, Model, final, peak
from episweep.cluster.where import Where
from episweep.io import result
from episweep.kernels import kernel as kernels
from episweep.optimising import problem as optimising
from episweep.solver import steps
from episweep.sweeps.running import destination, forecast, run, unfinished
from episweep.sweeps.specs import probe
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.helpers import assert_same_bits

OUT, FIRST = Path("out.h5"), date(2020, 1, 1)
FELL_BACK = 'So integrator = "auto" was used'


def chain(**parts):
    """A dose leaves the gut at `uptake`, and the blood at `clearance`."""
    return Model(
        "chain",
        parameters={"uptake": 0.2, "clearance": 0.1, "dose": 100.0},
        states=lambda m: {"gut": m.dose, "blood": 0},
        rates=lambda m: {"gut": -m.uptake * m.gut, "blood": m.uptake * m.gut - m.clearance * m.blood},
        outputs={"left": final("blood"), "highest": peak("blood")},
        **{"days": 12, **parts},
    )


def blood(t, uptake, clearance=0.1):
    return 100 * uptake / (uptake - clearance) * (np.exp(-clearance * t) - np.exp(-uptake * t))


def highest(uptake, clearance):
    return 100 * (clearance / uptake) ** (clearance / (uptake - clearance))


def said(found):
    return found.attrs.get("notices", "")


def stored(path=OUT):
    return tomllib.loads(result.stored_spec(Path(path)))["fixed"]


CHAIN = chain()
STIFF = {"model": CHAIN, "outputs": ["left"], "grid": {"uptake": [0.2, 500]}}


def test_a_healthy_run_is_quiet_and_records_its_steps():
    found = episweep.run({"model": CHAIN, "grid": {"uptake": [0.2, 0.3]}})
    assert (said(found), found.integrator, found.most_steps) == ("", "rk4", 12)


def test_a_stiff_sweep_is_done_with_auto_and_says_so_once(caplog):
    found = episweep.run(STIFF, OUT)
    assert_allclose(found.left, blood(12, found.uptake), rtol=1e-5)
    assert said(found).count(FELL_BACK) == caplog.text.count(FELL_BACK) == 1
    assert "stiff" in said(found)
    assert found.integrator == stored()["integrator"] == "auto"
    assert found.most_steps > 0
    with caplog.at_level(logging.INFO, "episweep"):
        episweep.run(STIFF, OUT)
    assert "already holds this result" in caplog.text
    again = episweep.run(OUT, models=[CHAIN])
    assert (again.fingerprint, said(again)) == (found.fingerprint, "")
    assert_same_bits(again, found)


@pytest.mark.parametrize(
    "change",
    [{"fixed": {"integrator": "rk4"}}, {"fixed": {"steps_per_day": 1}}, {"model": chain(steps_per_day=1)}],
)
def test_named_steps_are_kept_with_a_notice(change):
    found = episweep.run(STIFF | change)
    assert found.integrator == "rk4"
    assert steps.COARSE in said(found)
    assert 'With integrator = "auto"' in said(found)


def test_shards_and_plan_reach_the_same_choice():
    for number in (1, 2):
        run.run(resolve(STIFF, Overrides()), OUT, Where(), shard=(number, 2))
    unfinished.merge(OUT, False)
    merged, whole = episweep.open(OUT), episweep.run(STIFF)
    assert merged.attrs == whole.attrs
    assert "auto, with rtol = 1e-06" in forecast.describe(resolve(STIFF, Overrides()), Path("other.h5"), 1)
    assert "rk4, with 1 step a day" in forecast.describe(resolve({"model": CHAIN}, Overrides()), OUT, 1)


@pytest.mark.parametrize("more", [{"gradients": ["clearance"]}, {"tolerance": 1e-4}, {"draws": "draws.csv"}])
def test_gradients_a_tolerance_and_draws_fall_back_too(more):
    Path("draws.csv").write_text("dose\n90\n110\n")
    found = episweep.run(STIFF | more)
    assert found.integrator == "auto"
    assert found.most_steps > 0
    assert_allclose(found.left.values.reshape(2, -1)[:, 0], blood(12, found.uptake), rtol=1e-4)


def rare(count, height):
    """One scenario in the middle of the sweep decays fast."""
    model = Model(
        "rare",
        parameters={"k": 0.0},
        states={"x": 1},
        rates=lambda m: {"x": -np.where(m.k == 777, height, 0.01) * m.x},
        outputs={"left": final("x")},
        days=100 if height > 100 else 2,
    )
    return {"model": model, "grid": {"k": {"from": 1, "to": count, "step": 1}}, "slopes": False}


def test_an_error_in_one_scenario_of_many_is_found():
    assert_allclose(episweep.run(rare(2000, 1.5)).left.sel(k=777), np.exp(-3), rtol=1e-5)


def test_an_overflow_outside_the_sample_is_found_afterwards_and_the_run_resumes(monkeypatch, caplog):
    spec, finish = rare(20_000, 500), destination.finish

    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(destination, "finish", stop)
    with pytest.raises(KeyboardInterrupt):
        episweep.run(spec, OUT)
    monkeypatch.setattr(destination, "finish", finish)
    with caplog.at_level(logging.INFO, "episweep"):
        found = episweep.run(spec, OUT)
    assert "Resuming" in caplog.text
    assert (found.integrator, found.failed) == ("auto", 0)
    assert FELL_BACK in said(found)


def test_a_shard_leaves_word_of_what_it_finds_afterwards():
    run.run(resolve(rare(20_000, 500), Overrides()), OUT, Where(), shard=(1, 1))
    unfinished.merge(OUT, False)
    found = episweep.open(OUT)
    assert (found.integrator, found.failed) == ("rk4", 1)
    assert 'With integrator = "auto"' in said(found)


def test_a_state_below_zero_outside_the_sample_is_checked():
    model = Model(
        "rare",
        parameters={"k": 0.0},
        states={"x": 1, "y": 0},
        rates=lambda m: {"x": -(rate := np.where(m.k == 777, 2.5, 0.01)) * m.x, "y": rate * (m.x - m.y)},
        outputs={"left": final("y")},
        days=3,
    )
    found = episweep.run({"model": model, "grid": {"k": {"from": 1, "to": 20_000, "step": 1}}})
    assert_allclose(found.left.sel(k=777), 7.5 * np.exp(-7.5), rtol=1e-4)


def test_fixed_steps_are_kept_if_auto_fails_and_its_reason_has_a_mend():
    model = Model(
        "relay",
        parameters={},
        states={"x": 0.3},
        rates=lambda m: {"x": np.where(m.x > 1, -0.7, 0.9)},
        outputs={"last": final("x")},
        days=5,
    )
    found = episweep.run({"model": model})
    assert (found.integrator, found.failed) == ("rk4", 0)
    assert 'integrator = "auto" fails there: the switch on x chatters' in said(found)
    assert "Smooth it" in said(episweep.run({"model": model, "fixed": {"integrator": "auto"}}))
    assert "Smooth it" in said(episweep.simulate(model, integrator="auto"))


def drive(**parts):
    def rates(m):
        return {"V": np.where((m.t >= 10.301) & (m.t < 10.301 + m.hours / 24), 3e4 * 24 / m.hours, 0)}

    return Model(
        "drive",
        parameters={"hours": 0.05},
        states={"V": 0},
        rates=rates,
        outputs={"given": final("V")},
        days=30,
        **parts,
    )


@pytest.mark.parametrize("size", [1.0, 1e6])
def test_a_share_behind_a_condition_is_not_forgiven_as_a_count_is(size):
    model = Model(
        "window",
        parameters={"opens": 1.3},
        states={"x": size},
        rates=lambda m: {"x": -0.1 * m.x},
        outputs={"seen": peak(lambda m: np.where((m.t > m.opens) & (m.t < m.opens + 0.1), m.x, 0))},
        days=30,
    )
    found = episweep.run({"model": model})
    assert FELL_BACK in said(found)
    assert_allclose(found.seen, size * np.exp(-0.13), rtol=1e-6)


def test_a_pulse_that_every_step_misses():
    assert_allclose(episweep.run({"model": drive()}).given, 3e4, rtol=1e-6)
    assert_allclose(episweep.simulate(drive()).V[-1], 3e4, rtol=1e-6)
    lines = said(episweep.run({"model": drive(steps_per_day=1)})).splitlines()
    assert any("miss a pulse" in line and "would bring it" not in line for line in lines)
    assert all("midnight" in line for line in lines if "m.day" in line)


@pytest.mark.parametrize("integrator", ["rk4", "auto"])
def test_a_delay_in_the_rates_is_told_only_where_it_matters(integrator):
    def notice(rate, **parts):
        def rates(m):
            return {"x": rate * (m.then if parts else m.delayed("x", m.lag))}

        model = Model(
            "late",
            parameters={"lag": episweep.Parameter(3, whole=True)},
            states={"x": 1},
            rates=rates,
            outputs={"last": final("x")},
            days=20,
            integrator=integrator,
            **parts,
        )
        return said(episweep.run({"model": model, "grid": {"lag": [0, 3]}}))

    assert "use m.lagged" in notice(0.3)
    assert notice(0.005) == ""
    assert notice(0.3, inputs=lambda m: {"then": m.delayed("x", m.lag)}) == ""


def test_a_peak_between_evenings():
    fast = {"uptake": 8, "clearance": 1.1}
    spec = {"model": CHAIN, "outputs": ["highest"]}
    assert "between two evenings" in said(episweep.run(spec | {"fixed": fast | {"steps_per_day": 48}}))
    assert_allclose(episweep.run(spec | {"fixed": fast}).highest, highest(8, 1.1), rtol=1e-5)
    slight = episweep.run(spec | {"fixed": {"uptake": 1.0, "clearance": 0.4, "steps_per_day": 8}})
    assert said(slight) == ""
    assert_allclose(slight.highest, blood(2, 1.0, 0.4), rtol=1e-4)
    assert slight.highest < 0.99 * highest(1.0, 0.4)


@pytest.mark.parametrize("integrator", ["rk4", "auto"])
def test_a_peak_of_daily_rises_is_of_the_evenings(integrator):
    outputs = {"most": peak(lambda m: m.C - m.delayed("C", 1))}
    model = Model("daily", parameters={}, states={"C": 0}, rates=lambda m: {"C": 1}, outputs=outputs, days=9)
    assert_allclose(episweep.run({"model": model, "fixed": {"integrator": integrator}}).most, 1)


@pytest.mark.parametrize("uptake", [2.0, 500])
def test_a_simulation_falls_back(uptake):
    found = episweep.simulate(CHAIN, uptake=uptake)
    assert_allclose(found.blood, blood(np.arange(13), uptake), rtol=1e-5)
    assert found.integrator == "auto"
    assert FELL_BACK in said(found)
    assert steps.COARSE in said(episweep.simulate(CHAIN, uptake=uptake, integrator="rk4"))


def seasonal():
    def rates(m):
        new = m.beta * (1 + 0.2 * np.cos(m.t / 58)) * m.S * m.I / 1e6
        return {"S": -new, "E": new - m.E / 3, "I": m.E / 3 - m.I / 4}

    states = {"S": 1e6, "E": 0, "I": 10}
    return Model(
        "seasonal", parameters={"beta": 0.5}, states=states, rates=rates, outputs={"ill": final("I")}
    )


def test_a_healthy_simulation_has_one_kernel_and_the_bits_of_a_sweep(monkeypatch):
    made, make = [], kernels.kernel
    monkeypatch.setattr(kernels, "kernel", lambda *arguments: made.append(1) or make(*arguments))
    found = episweep.simulate(seasonal())
    assert (said(found), found.integrator, found.most_steps, len(made)) == ("", "rk4", 365, 1)
    assert_array_equal(found.I[1:], episweep.run({"model": seasonal(), "grid": {"days": range(1, 366)}}).ill)


def fit(uptake, low, high, **more):
    noise = {"output": "left", "likelihood": "lognormal", "sd": 0.1}
    targets = [noise | {"date": FIRST + timedelta(t), "value": blood(t, uptake)} for t in range(1, 6)]
    priors = {"uptake": {"from": low, "to": high}}
    return {"model": CHAIN, "method": "fit", "priors": priors, "targets": targets, **more}


def test_a_fit_is_checked_at_its_answer_and_a_sweep_over_it_follows(caplog):
    found = episweep.calibrate(fit(3.07, 1, 6), OUT)
    assert_allclose(found.uptake, 3.07, rtol=1e-3)
    assert found.integrator == stored()["integrator"] == "auto"
    assert found.most_steps > 0
    assert caplog.text.count(FELL_BACK) == 1
    assert episweep.calibrate(fit(3.07, 1, 6), OUT).fingerprint == found.fingerprint
    swept = episweep.run({"model": CHAIN, "outputs": ["left"], "draws": OUT})
    assert swept.integrator == "auto"
    assert "\n" not in said(swept)
    assert steps.COARSE in said(episweep.calibrate(fit(3.07, 1, 6, fixed={"integrator": "rk4"})))


def test_a_healthy_fit_is_quiet_whatever_its_priors_reach():
    found = episweep.calibrate(fit(0.3, 0.15, 2.5))
    assert (said(found), found.integrator, found.most_steps) == ("", "rk4", 5)


def test_a_fit_that_fixed_steps_cannot_begin():
    spec = fit(0.3, 0.15, 1, fixed={"clearance": 1e4})
    spec["targets"] = [x | {"value": blood(t, 0.3, 1e4)} for t, x in enumerate(spec["targets"], 1)]
    assert_allclose(episweep.calibrate(spec).uptake, 0.3, rtol=1e-3)


BOOSTED = Model(
    "boosted",
    parameters={"decay": 0.5, "when": 2.5},
    states={"x": 1},
    rates=lambda m: {"x": -m.decay * m.x},
    events={"boost": Event(when=lambda m: m.t >= m.when, do=lambda m: {"x": m.x + 1})},
    outputs={"left": final("x"), "highest": peak("x")},
    days=6,
)


@pytest.mark.parametrize("integrator", ["adaptive", "stiff"])
def test_a_fit_and_an_optimum_through_an_event(integrator):
    common = {"model": BOOSTED, "fixed": {"integrator": integrator}}
    value = np.exp(-3) + np.exp(-0.5 * (6 - 3.3))
    target = {"output": "left", "value": value, "likelihood": "lognormal", "sd": 0.1}
    span = {"when": {"from": 1, "to": 5}}
    fitted = episweep.calibrate(common | {"method": "fit", "priors": span, "targets": [target]})
    assert_allclose(fitted["when"], 3.3, rtol=1e-3)
    best = episweep.optimise(
        common | {"controls": span, "minimise": "left", "where": ["highest <= 1.25"], "starts": 2}
    )
    assert best.converged
    assert best.highest <= 1.25
    assert_allclose(best["when"], 2 * np.log(4), rtol=1e-3)


DOSING = {
    "model": CHAIN,
    "controls": {"dose": {"from": 1, "to": 200}},
    "maximise": "dose",
    "where": ["highest <= 50"],
    "starts": 2,
}


def test_an_optimum_is_checked_and_meets_its_limit_at_any_time():
    spec = DOSING | {"fixed": {"uptake": 8, "clearance": 1.1}}
    found = episweep.optimise(spec)
    assert (found.integrator, found.converged) == ("auto", 1)
    assert found.most_steps > 0
    assert found.highest <= 50
    assert_allclose(found.dose, 100 * 50 / highest(8, 1.1), rtol=1e-4)
    run.run(optimising.resolve(spec, Overrides()), OUT, Where(), shard=(1, 1))
    unfinished.merge(OUT, False)
    assert episweep.open(OUT).fingerprint == found.fingerprint
    healthy = episweep.optimise(DOSING)
    assert (said(healthy), healthy.integrator) == ("", "rk4")


def test_two_waves_are_levelled_by_their_highest_instants():
    def flows(s, i, beta):
        return [-beta * s * i, beta * s * i - i]

    model = Model(
        "waves",
        parameters={"cut": 0.2},
        states={"S": 1, "I": 1e-3},
        rates=lambda m: dict(
            zip("SI", flows(m.S, m.I, np.where(m.t < 9.5, 3 * (1 - m.cut), 3)), strict=True)
        ),
        outputs={"worst": peak("I")},
        days=30,
        integrator="auto",
    )
    spec = {"model": model, "controls": {"cut": {"from": 0, "to": 0.7}}, "minimise": "worst", "starts": 4}
    found = episweep.optimise(spec)
    swept = episweep.run({"model": model, "grid": {"cut": np.linspace(0, 0.7, 1401)}})
    assert found.converged
    assert found.worst <= swept.worst.min() * (1 + 1e-4)


def test_settings_that_do_nothing():
    assert "rtol does nothing" in said(episweep.run({"model": CHAIN, "fixed": {"rtol": 1e-8}}))
    spec = {"model": CHAIN, "fixed": {"integrator": "auto"}, "grid": {"steps_per_day": [1, 2]}}
    assert "steps_per_day does nothing" in said(episweep.run(spec))


def test_a_state_below_zero_under_error_control_is_not_blamed_on_steps_per_day():
    parts = {"parameters": {}, "states": {"x": 1}, "outputs": {"last": final("x")}, "days": 3}
    notice = said(
        episweep.run({"model": Model("drain", rates=lambda m: {"x": -1}, integrator="auto", **parts)})
    )
    assert "fell below zero" in notice
    assert "steps_per_day" not in notice


@pytest.mark.parametrize(
    ("integrator", "change", "differs"), [("auto", 1e-5, False), ("auto", 1e-3, True), ("rk4", 1e-5, True)]
)
def test_a_record_allows_for_rtol(integrator, change, differs):
    old = resolve({"model": CHAIN, "fixed": {"integrator": integrator}}, Overrides()).probe.record()
    new = old | {"outputs": {name: [x[0] * (1 + change)] for name, x in old["outputs"].items()}}
    assert bool(probe.differing(old, new)) == differs
