"""The order of a day, the history, and the parts that a large model needs."""

import datetime as dt

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import episweep
from episweep import InputError, Model, Parameter, Setting, Table, at_start, day_when, final, peak, total
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.helpers import write
from tests.language.helpers import assert_close, solved, still
from tests.reference import language as reference


def busy(lang, with_rates):
    """A model with a little of everything that happens in a day."""

    def inputs(m):
        return {
            "rain": [0.3, 0.1, 0.7, 0.2],
            "seen": m.delayed("x", m.lag).sum() + m.y,
            "open": m.day >= m.opens,
        }

    def rates(m):
        m.inflow = m.a * m.season * np.cos(m.t) + 0.1 * m.delayed("x", 1)
        return {"x": m.inflow - (m.b if m.started else 0.2) * m.x, "y": m.rain - 0.1 * m.seen}

    def update(m):
        m.pulse = np.where(m.open, 0.2 * m.x, 0.01 * m.t) * (1 if with_rates else m.dt)
        found = {"x": m.x - m.pulse + m.season * m.rain, "count": m.count + (m.delayed("y", 0) < m.y)}
        return found if with_rates else found | {"y": m.y + m.dt * (m.rain - 0.1 * m.seen * m.a)}

    flow = "inflow" if with_rates else "pulse"
    return lang.Model(
        "busy",
        dims={"age": 2},
        tables={
            "season": lang.Table(("date", "age"), [[1, 2], [0.5, 1], [2, 0.1], [1, 1], [0.3, 0.2], [1, 3]])
        },
        parameters={"a": 0.5, "b": 0.3, "lag": lang.Parameter(2, whole=True), "opens": dt.date(2020, 1, 4)},
        states=lambda m: {"x": m.season * m.a + m.started, "y": 1 + m.day, "count": 0},
        inputs=inputs,
        rates=rates if with_rates else None,
        update=update,
        outputs={
            "end": lang.final(lambda m: m.x + m.y + m.count + m.day + m.t + m.days + m.start + m.season),
            "held": lang.final(lambda m: m.seen + m.rain + m.pulse + m[flow]),
            "back": lang.final(lambda m: m.delayed("y", m.lag) + m.delayed("x", 0)),
            "flowed": lang.total(flow),
            "pulsed": lang.total(lambda m: m.pulse * m.x + m.delayed("y", 1)),
            "area": lang.total(lambda m: m.y * m.t + m.delayed("y", m.lag)),
            "top": lang.peak(lambda m: m[flow] - m.delayed("y", 9)),
            "top_day": lang.peak_day("x"),
            "passes": lang.day_when(lambda m: m.x > 1.4),
            "at_once": lang.day_when(lambda m: m.t >= m.start),
            "never": lang.day_when(lambda m: m.pulse.sum() < -99),
            "later": lang.final(lambda m: m.flowed.sum() / m.area + m.top_day),
        },
        start=dt.date(2020, 1, 3),
    )


@pytest.mark.parametrize("with_rates", [True, False])
def test_a_day_is_the_interpreters(with_rates):
    random = np.random.default_rng(3)
    points = [
        {"a": random.random(), "b": random.random(), "lag": lag, "steps_per_day": steps}
        | {"start": dt.date(2020, 1, int(random.integers(1, 9))), "days": int(random.integers(1, 14))}
        for lag in (0, 1, 6, 7, 8, 15)
        for steps in (1, 3)
    ]
    found = solved({"model": busy(episweep, with_rates), "grid": {"point": dict(enumerate(points))}})
    expected = [busy(reference, with_rates).run(point, longest_delay=15) for point in points]
    for name in expected[0]:
        assert_close(found[name], [each[name] for each in expected], 1e-12, name)


def test_a_shared_history_gives_the_bits_of_a_history_each():
    starts = [dt.date(2020, 1, day) for day in (9, 1, 4)]
    grid = {"a": [0.2, 0.6], "start": starts, "b": np.linspace(0, 1, 5), "days": [2, 11]}
    answers = []
    for is_shared in (True, False):
        found = resolve({"model": busy(episweep, True), "grid": grid}, Overrides())
        assert found.solver.compiled.share_history
        found.solver.compiled.share_history = is_shared
        answers.append(found.solver.evaluate(found.space.at(np.arange(60)), 60).values)
    alone = solved(
        {"model": busy(episweep, True), "grid": {"a": [0.6], "start": [starts[2]], "b": [1], "days": [11]}}
    )
    for name, values in answers[0].items():
        assert values.tobytes() == answers[1][name].tobytes(), name
        assert values[-1].tobytes() == alone[name].tobytes(), name


def test_simulate_has_the_history_the_inputs_and_the_flows():
    model = Model(
        "pump",
        dims={"age": ["young", "old"]},
        parameters={},
        states={"x": [0, 1]},
        inputs={"gain": np.array([1, 2, 3]), "pair": [[1, 0], [0, 1]]},
        update=lambda m: (
            setattr(m, "added", m.gain * m.pair * (10 if m.started else 1)) or {"x": m.x + m.added}
        ),
        outputs={"first": at_start("x"), "sum": total("added")},
        start="2020-01-03",
        days=2,
    )
    run = episweep.simulate(model)
    assert run.x.dims == run.added.dims == ("date", "age")
    assert_array_equal(run.x, [[0, 1], [1, 1], [1, 3], [1, 33], [1, 63]])
    assert_array_equal(run.added, [[0, 0], [1, 0], [0, 2], [0, 30], [0, 30]])
    assert_array_equal(run.gain, [1, 2, 3, 3, np.nan])
    found = solved({"model": model})
    assert (found["first"].tolist(), found["sum"].tolist()) == ([[1, 3]], [[0, 60]])


def test_a_models_own_names_hide_the_languages():
    def rates(m):
        m.dt, m.note = 2 * m.dt, "no number, so no flow"
        m.doubled = m.dt
        return {"zeros": m.start + m.dt + m.started + m.random + m.delayed}

    model = Model(
        "hiding",
        parameters={"start": 1.0, "dt": 10.0, "random": 100.0, "replicate": 0.0},
        states={"zeros": 0},
        inputs={"started": 1000, "delayed": 10_000},
        rates=rates,
        outputs={"converged": final("zeros"), "own": total("dt"), "flow": total("doubled")},
        days=1,
    )
    found = episweep.run({"model": model, "grid": {"start": [1, 2], "replicate": [0]}}, workers=1)
    assert_allclose(found.converged, [[11_121], [11_122]])
    assert_allclose([found.own, found.flow], np.full((2, 2, 1), [[[10]], [[20]]]))


def test_a_branch_not_taken_spoils_neither_values_nor_gradients():
    def value(m):
        return np.where(m.a > 0, np.log(m.a) + np.sqrt(m.a) + 1 / m.a, 3 * m.a) + (m.a**0.5 if m.a > 0 else 0)

    spec = {"model": still(parameters={"a": 1}, outputs={"y": final(value)}), "grid": {"a": [-1, 0, 1]}}
    for way in ("forward", "reverse"):
        found = solved(spec | {"gradients": ["a"]}, way)
        assert_allclose([found["y"], found["y_gradient"][:, 0]], [[-3, 0, 3], [3, 3, 1]])


def large(**parts):
    def prepare(data, settings):
        groups = [f"g{k}" for k in range(settings.groups)]
        return {"dims": {"group": groups}, "tables": {"size": Table("group", np.arange(1, len(groups) + 1))}}

    def check(space):
        if space.rate[-1] * space.size.max() > 100:
            raise space.error("rate", "it is too fast for these groups. Lower it.")

    def update(m):
        m.growth = m.rate * m.size * (m.day >= m.opens) * (-1 if m.shrinks else 1)
        return {"x": m.x + m.growth, "since": np.where(np.isnan(m.since) & (m.x > 2), m.day, m.since)}

    parameters = {
        "groups": Setting(2, whole=True),
        "shrinks": Setting(False),
        "rate": 1.0,
        "opens": Parameter(dt.date(2020, 1, 3), follows="start"),
    }
    outputs = {
        "_sum": final(lambda m: m.x.sum()),
        "share": final(lambda m: m.x / m._sum, gaps=True),
        "end": final("x"),
        "since": final("since", on_request=True),
    }
    return Model(
        "large",
        states=lambda m: {"x": m.zeros("group"), "since": np.full(m.size.shape, np.nan)},
        update=update,
        prepare=prepare,
        check=check,
        failures={"too many": lambda m: (m.x > 30) & (m.x < 41), "negative": lambda m: m.x.sum() < -50},
        **{"parameters": parameters, "outputs": outputs, "start": "2020-01-03", "days": 3} | parts,
    )


def test_settings_prepare_and_outputs_on_request():
    spec = {"model": large(), "fixed": {"groups": 3, "shrinks": True}, "grid": {"rate": [0, 1]}}
    found = episweep.run(spec, workers=1)
    assert found.group.values.tolist() == ["g0", "g1", "g2"]
    assert_array_equal(found.end, [[0, 0, 0], [-3, -6, -9]])
    assert_allclose(found.share, [[np.nan] * 3, [1 / 6, 2 / 6, 3 / 6]])
    assert not {"_sum", "since"} & set(found.variables)
    assert_array_equal(solved({"model": large(), "outputs": ["since"]})["since"], [[np.nan, 4]])
    with pytest.raises(InputError, match="groups"):
        solved({"model": large(), "grid": {"groups": [2, 3]}})


def test_a_parameter_follows_another_until_it_is_set():
    spec = {"model": large(), "grid": {"start": [dt.date(2020, 1, 2), dt.date(2020, 1, 5)]}}
    assert solved(spec)["end"][:, 0].tolist() == [3, 3]
    assert solved(spec | {"fixed": {"opens": dt.date(2020, 1, 3)}})["end"][:, 0].tolist() == [2, 5]


def test_a_failure_on_any_evening_gives_its_reason():
    found = episweep.run({"model": large(), "grid": {"rate": [1, 16, -9]}}, workers=1)
    reasons = dict(zip(found.failure.flag_values, found.failure.flag_meanings.split(), strict=True))
    assert [reasons[k] for k in found.failure.values[1:]] == ["too_many", "negative"]
    assert_array_equal(found.end, [[3, 6], [np.nan] * 2, [np.nan] * 2])


def test_check_refuses_at_the_specs_line():
    with pytest.raises(InputError, match=r"s\.toml, line 3.*too fast for these groups"):
        episweep.run(write("s.toml", 'model = "large"\n[grid]\nrate = [1, 51]\n'), models=[large()])


def test_a_calendar_set_by_settings():
    model = Model(
        "calendar",
        parameters={"first_day": Setting(dt.date(2020, 1, 1)), "last_day": Setting(dt.date(2020, 1, 9))}
        | {"rate": 1.0, "opens": dt.date(2020, 1, 7)},
        states={"x": 0},
        update=lambda m: {"x": m.x + m.rate},
        outputs={"end": final("x"), "opened": day_when(lambda m: m.t >= m.opens), "top": peak("x")},
        steps_per_day=None,
        aliases={"speed": "rate"},
        shown={"twice": final(lambda m: 2 * m.x, "people")},
    )
    assert not {"days", "steps_per_day", "integrator"} & model.parameters.keys()
    found = solved({"model": model, "fixed": {"first_day": dt.date(2020, 1, 5)}})
    assert (found["end"], found["opened"]) == (4, 2)
    run = episweep.simulate(model, last_day="2020-01-03")
    assert (list(run.data_vars), run.twice.values.tolist(), run.twice.units) == (
        ["twice"],
        [0, 2, 4],
        "people",
    )


def test_elements_in_a_spec():
    model = still(
        dims={"place": ["p1", "p2"], "age": ["0-4", "75+"]},
        parameters={
            "cut": Parameter([[1, 2], [3, 4]], dims=("place", "age")),
            "risk": Parameter(1.0, dims="age"),
        },
        outputs={"y": final(lambda m: m.cut * m.risk)},
    )
    spec = {"model": model, "fixed": {"risk[75+]": 10, "risk": 2}, "grid": {"cut[p2,0-4]": [0, 5]}}
    found = episweep.run(spec | {"gradients": ["risk"]}, workers=1)
    assert_array_equal(found.y, [[[2, 20], [0, 40]], [[2, 20], [10, 40]]])
    assert found.wrt.values.tolist() == ["risk[0-4]", "risk[75+]"]
    assert_array_equal(found.y_gradient.sel(place="p2", age="0-4"), [[0, 0], [5, 0]])


def test_a_follower_counts_in_its_leaders_gradient_and_keeps_its_own_bounds():
    parameters = {"a": 1, "b": Parameter(1, low=0, follows="a")}
    spec = {"model": still(parameters=parameters, outputs={"y": final(lambda m: m.a + 2 * m.b)})}
    assert solved(spec | {"gradients": ["a"]})["y_gradient"] == 3
    assert solved(spec | {"gradients": ["a", "b"], "fixed": {"b": 1}})["y_gradient"].tolist() == [[1, 2]]
    with pytest.raises(InputError, match="cannot both have gradients"):
        solved(spec | {"gradients": ["a", "b"]})
    with pytest.raises(InputError, match="b follows it, and there -3 is out of bounds"):
        solved(spec | {"grid": {"a": [2, -3]}})


def test_lists_of_symbols_by_day_and_shapes_that_change_at_the_start():
    def update(m):
        m.added = m.dose * m.reach * (m.day >= np.datetime64("2020-01-02"))
        return {"x": m.x + m.added}

    model = Model(
        "doses",
        dims={"age": 2},
        parameters={"a": 3.0},
        states={"x": [0, 0]},
        inputs=lambda m: {
            "dose": [0, m.a, 2 * m.a],
            "reach": m.zeros("age") + np.arange(2) if m.started else 1,
        },
        update=update,
        outputs={"sum": total("added")},
        start=Parameter("2020-01-03"),
        days=2,
    )
    run = episweep.simulate(model)
    assert_array_equal(run.added, [[0, 0], [0, 0], [3, 3], [0, 6], [0, 6]])
    assert_array_equal(run.reach[:-1], [[1, 1], [1, 1], [0, 1], [0, 1]])
