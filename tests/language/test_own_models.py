import math
import runpy
import textwrap
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import episweep
from episweep import Model, Parameter, final, peak, peak_day, total
from episweep.models import registry
from tests.helpers import assert_same_bits, cli, write

DECAY = """\
import episweep
decay = episweep.Model(
    "decay",
    parameters={"rate": 0.1},
    states={"x": 1},
    rates=lambda m: {"x": -m.rate * m.x},
    outputs={"left": episweep.final("x")},
    days=10,
)
"""
SPEC = 'model = "decay"\n[grid]\nrate = [0.1, 0.2]\n'


@pytest.mark.parametrize(("integrator", "order"), [("euler", 1), ("rk4", 4)])
def test_order_of_convergence(integrator, order):
    """x' = x cos t has the solution exp(sin t)."""
    model = Model(
        "wave",
        parameters={},
        states={"x": 1},
        rates=lambda m: {"x": m.x * np.cos(m.t)},
        outputs={"x": final("x")},
        days=5,
        integrator=integrator,
    )
    steps = np.array([16, 32, 64, 128])
    errors = abs(episweep.run({"model": model, "grid": {"steps_per_day": steps}}).x - math.exp(math.sin(5)))
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.1)


def branching(a, b):
    if a > 1 and b < 2:
        found = a * b
    elif not a > 0.5 or b > 2.5:
        found = a + b
    else:
        found = a - b
    return max(found, 0.3) + min(a, b, 1.2) * (2 if a != b else 3)


FUNCTIONS = {
    "elementary": lambda a, b: np.exp(-a) * np.log(b) + np.sin(a * b) / np.sqrt(b) + np.cos(a) * np.tanh(b),
    "powers": lambda a, b: a**b + 2**a + b**2 - a**3 + b**-1.5 + np.float64(3) * np.square(a) + np.log10(b),
    "extremes": lambda a, b: np.minimum(a, b) * np.maximum(a, 1) + abs(a - b) + np.clip(a, 0.5, b + 1),
    "conditions": lambda a, b: np.where((a > 1) & ~(b >= 2) | (a <= 0.3), a * a, b) + (a < b) * a * b,
    "branching": branching,
    "rounding": lambda a, b: a * np.floor(b) + b % 0.7 + a // 0.4 + math.ceil(a),
    "arrays": lambda a, b: (
        np.array([1.0, 2.0]) @ np.exp(np.array([a, b]) * 0.5) + (np.array([3, 4]) * a).sum()
    ),
}


def test_arithmetic_and_its_derivatives_match_python():
    outputs = {name: final(lambda m, f=f: f(m.a, m.b)) for name, f in FUNCTIONS.items()}
    model = Model("sums", parameters={"a": 1, "b": 1}, states={}, rates=lambda m: {}, outputs=outputs, days=1)
    a, b = np.random.default_rng(0).uniform(0.1, 3, (2, 9))
    found = episweep.run({"model": model, "gradients": ["a", "b"], "grid": {"a": a, "b": b}})
    for name, function in FUNCTIONS.items():
        on_grid = np.vectorize(lambda x, y, f=function: f(np.float64(x), np.float64(y)))
        assert_allclose(found[name], on_grid(a[:, None], b), rtol=1e-13, err_msg=name)
        for k, (da, db) in enumerate(1e-6 * np.eye(2)):
            difference = (on_grid(a[:, None] + da, b + db) - on_grid(a[:, None] - da, b - db)) / 2e-6
            assert_allclose(found[f"{name}_gradient"][..., k], difference, rtol=1e-6, atol=1e-7, err_msg=name)


def test_inputs_dates_labels_and_every_kind_of_output():
    model = Model(
        "tank",
        parameters={"opens": date(2020, 1, 3), "tap": Parameter("half", labels=("half", "full"))},
        states=lambda m: {"level": m.days * 0},
        inputs=lambda m: {"rain": [4, 3, 1], "drain": (m.day >= m.opens) * (4 if m.tap == "full" else 2)},
        rates=lambda m: {"level": m.rain - m.drain},
        outputs={
            "end": final("level"),
            "top": peak("level"),
            "when": peak_day("level"),
            "fell": total("rain"),
        }
        | {"drop": final(lambda m: m.top - m.end)},
    )
    found = episweep.run({"model": model, "grid": {"tap": ["half", "full"], "days": [1, 5]}})
    expected = {
        "end": [4, 4, 4, -2],
        "top": [4, 7, 4, 7],
        "when": [1, 2, 1, 2],
        "fell": [4, 10, 4, 10],
        "drop": [0, 3, 0, 9],
    }
    for name, values in expected.items():
        assert_allclose(found[name].values.ravel(), values, atol=1e-13, err_msg=name)
    run = episweep.simulate(model, days=4)
    assert_allclose(run.level, [0, 4, 7, 6, 5])
    assert_allclose(run.rain, [4, 3, 1, 1, np.nan])


def test_a_scenario_that_overflows_fails_alone():
    model = Model(
        "boom",
        parameters={"r": 0},
        states={"x": 1},
        rates=lambda m: {"x": m.r * m.x**2},
        outputs={"top": peak_day("x")},
    )
    found = episweep.run({"model": model, "grid": {"r": [-0.1, 5]}})
    assert found.failure.values.tolist() == [0, 1]
    assert_allclose(found.top, [0, np.nan])


def test_a_file_on_the_command_line_runs_on_workers_that_never_see_it():
    model = runpy.run_path(write("decay.py", DECAY + 'open("ran", "a").write("x")'))["decay"]
    Path("ran").unlink()
    cli("run", write("s.toml", SPEC), "--model-file", "decay.py", "--workers", 2)
    assert Path("ran").read_text() == "x"
    assert_same_bits(episweep.open("s.h5"), episweep.run("s.toml", models=[model]))
    assert_allclose(episweep.open("s.h5").left, np.exp([-1, -2]), rtol=1e-4)
    assert "rate" in cli("models", "decay", "--model-file", "decay.py").stdout


def test_changed_equations_are_another_result():
    cli("run", write("s.toml", SPEC), "--model-file", write("decay.py", DECAY))
    write("decay.py", DECAY.replace("-m.rate", "-2 * m.rate"))
    assert "a different result" in cli("run", "s.toml", "--model-file", "decay.py", status=2).stderr
    cli("run", "s.toml", "--model-file", "decay.py", "--overwrite")
    assert_allclose(episweep.open("s.h5").left, np.exp([-2, -4]), rtol=1e-2)


def test_an_installed_package_offers_a_model():
    Path("site/my_models-1.0.dist-info").mkdir(parents=True)
    write("site/my_models.py", DECAY)
    write("site/my_models-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: my-models\nVersion: 1.0\n")
    write("site/my_models-1.0.dist-info/entry_points.txt", "[episweep.models]\ndecay = my_models:decay\n")
    assert "decay" in cli("models", env={"PYTHONPATH": "site"}).stdout
    assert "left" in cli("run", write("s.toml", SPEC), env={"PYTHONPATH": "site"}).stdout


@pytest.mark.parametrize("name", ["decay", "decay.py", "decay:decay", "./decay.py"])
def test_a_spec_alone_never_runs_code(name):
    write("decay.py", 'open("ran", "w")')
    assert "--model-file" in cli("run", write("s.toml", f'model = "{name}"'), status=2).stderr
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("body", "line", "message"),
    [
        ('return {"x": math.exp(m.x)}', 4, "np.exp, not math.exp"),
        ('y = 1\nreturn {"x": m.rat * y}', 5, "rat is not known here. Did you mean rate?"),
        ('return {"x": np.arcsin(m.x)}', 4, "np.arcsin is not available"),
        ('return {"x": 1 / 0}', 4, "ZeroDivisionError"),
        ('while m.x > 1:\n    m.x = m.x / 2\nreturn {"x": 0}', 4, "a loop's length"),
        ('return {"y": 0}', 3, "rates gives y, which is not a state"),
        ("return {}", 3, "nothing for the state x"),
        ("return [m.x]", 3, "must give a dict"),
        ('return {"x": "fast"}', 3, "is not a number"),
        ('return {"x": m.x +}', 4, "Mend the Python"),
        ('return {"x": m.lambda}', 4, 'Write m["lambda"]'),
    ],
)
def test_a_model_that_cannot_compile_points_at_its_line(body, line, message):
    declaration = DECAY.replace('lambda m: {"x": -m.rate * m.x}', "rates")
    write(
        "bad.py",
        f"import math\nimport numpy as np\ndef rates(m):\n{textwrap.indent(body, '    ')}\n{declaration}",
    )
    with pytest.raises(episweep.InputError) as raised:
        registry.from_file(Path("bad.py"))
    assert str(raised.value).startswith(f"bad.py, line {line}: ")
    assert message in str(raised.value)
