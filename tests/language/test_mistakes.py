"""A mistake gets one message, at the user's own line."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from episweep import InputError, Parameter, Table, final
from episweep.language import limits
from episweep.models import registry
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.helpers import cli, write
from tests.language.helpers import still

FILE = """\
import numpy as np
from episweep import Model, Parameter, Table, final
def update(m):
    x = {}
    return {{"I": m.I + np.sum(x), "long": m.long + m.beta}}
model = Model(
    "wrong",
    dims={{"age": ["young", "adult", "old"], "dose": 3, "place": 5, "cell": 50_000}},
    tables={{"people": Table(("place", "age"), np.ones((5, 3))), "group": Table("place", [0, 1, 2, 3, 1])}},
    parameters={{"beta": 0.5, "lag": Parameter(1, whole=True), "shield": Parameter(1.0, dims="dose")}},
    states=lambda m: {{"I": m.zeros("age"), "long": m.zeros("cell")}},
    update=update,
    outputs={{"end": final("I")}},
    days=10,
)
"""
MISTAKES = {
    "m.I + np.ones(4)": "the shapes (age: 3) and (4) do not fit",
    "m.I * m.shield": "joins an axis of age with an axis of dose",
    "m.I @ m.shield": "joins an axis of age with an axis of dose",
    "m.people.T + m.I": "an axis of place with an axis of age",
    "m.I @ m.people": "do not fit this product",
    "np.stack([m.I, m.shield])": "an axis of age with an axis of dose",
    "np.stack([m.I, m.group])": "cannot be stacked",
    "np.where(m.I > 0, m.shield, 0)": "an axis of age with an axis of dose",
    "np.roll(m.I, 1) + np.cumsum(m.shield)": "an axis of age with an axis of dose",
    "(m.I[:] * np.ones(3)) + m.shield[::-1] + m.shield": "an axis of age with an axis of dose",
    'np.einsum("a,a", m.I, m.shield)': "an axis of age with an axis of dose",
    'np.einsum("ab->a", m.I)': "Give a letter for each axis",
    "np.concatenate([m.beta, m.I])": "Write x[None]",
    "m.I.copy(); x[:] = m.shield": "is (age: 3), but is given (dose: 3)",
    "m.I.sum(axis=1)": "axis 1 is out of",
    'm.I["olde"]': "olde is not a label of age. Did you mean old?",
    'm.zeros("ages")': "Did you mean age?",
    "m.I[3]": "index 3 is out of range: age has 3",
    "m.I[[0, -4]]": "index -4 is out of range",
    "m.I[0, 0]": "too many indices",
    "m.I[1.0]": "cannot be an index",
    "m.I[m.day]": "would be 3 at m.day = 3",
    "m.I[m.lag - 2]": "would be -1 at lag = 1",
    "m.I[m.lag / 2]": "Use // to divide",
    "m.I[m.group]": "would be 3",
    "m.I[m.beta]": "depends on beta",
    "m.I[np.floor(m.t)]": "depends on m.t",
    "m.I[: m.lag]": "a slice needs plain whole numbers",
    "m.I[m.I > 0]": "np.where",
    'm.I[m.zeros("age") > 0]': "np.where",
    "m.I.copy(); x[x > 0] *= 2": "np.where",
    "m.I; x[0] = 1": "Assign into a copy",
    "m.I; np.copyto(x, 1)": "Assign into a copy",
    "np.array([m.I, m.I])": "use np.stack",
    "np.sum([m.I, m.I], axis=0)": "use np.stack",
    "np.zeros(3); x[0] = m.beta": "m.zeros",
    "np.zeros(3); x[:] = m.I": "m.zeros",
    "np.zeros(3); x += m.I": "m.zeros",
    "np.arange(10.0)[m.day]": "Table",
    "np.ones((10, 3))[m.day, :]": "Table",
    "np.arange(10.0)[m.group]": "Table",
    "[1, 2][m.day]": "Table",
    "[m.I for _ in range(m.lag)]": "one plain number",
    "max(m.I, 0)": "np.maximum",
    "np.linalg.det(np.diag(m.I))": "np.det is not available",
    "np.linalg.inv(m.I)": "needs a square matrix",
    "np.linalg.inv(np.array([[m.beta, 0], [1, 1]]))": "np.block",
    "np.linalg.solve(np.diag(m.I), m.I[1:])": "needs 3 rows",
    "np.linalg.eigvals(np.diag(m.I))": "episweep.spectral_radius",
    "np.linalg.eig(np.array([[m.beta, 0], [1, 1]]))": "episweep.spectral_radius",
    "np.arcsin(m.I)": "np.arcsin is not available",
    "np.linalg.matrix_power(np.diag(m.I), m.beta)": "the power depends on beta",
    "np.linalg.matrix_power(np.diag(m.I), -1)": "the power would be -1",
    "np.interp(m.beta, [2, 1], [0, 1])": "rising order",
    'm.delayed("J", 1)': "the name of a state",
    "m.delayed(m.I, 1)": "Give its name",
    'm.delayed("I", -m.lag)': "the delay would be -1",
    'm.delayed("I", m.beta)': "the delay depends on beta",
    # The limits.
    'm.delayed("long", 1000)': "limit of 2,000,000",
    "np.outer(m.long, m.long)": "50,000 × 50,000 numbers, past the limit of 2,000,000",
    "np.outer(m.long, m.long) @ m.long": "limit of 2,000,000",
    "np.exp(m.long[:, None] - m.long[:100]).sum(axis=1)": "limit of 2,000,000",
    "np.outer(m.long, m.long).ravel()": "limit of 2,000,000",
    "np.diag(m.long) @ m.long": "limit of 2,000,000",
    'm.zeros("cell", "cell"); x[0, 0] = m.beta': "limit of 2,000,000",
    'm.zeros("cell") + np.arange(50_000); x = np.exp(x[:, None] - x) @ m.long': "limit of 100,000,000",
    "np.prod(m.long)": "limit of 4,096",
    "sum(m.long)": "limit of 50,000 operations",
    "m.I[(None,) * 12]": "limit of 12 axes",
}


@pytest.mark.parametrize("code", MISTAKES)
def test_in_a_function(code):
    path = write("wrong.py", FILE.format(code))
    with pytest.raises(InputError) as raised:
        resolve({"model": registry.from_file(path)[0]}, Overrides())
    assert str(raised.value).startswith("wrong.py, line 4: ")
    assert MISTAKES[code] in str(raised.value)


@pytest.mark.parametrize("code", ["m.I * m.shield", "m.I[m.day]"])
def test_on_the_command_line(code):
    model = write("wrong.py", FILE.format(code))
    said = cli("run", write("s.toml", 'model = "wrong"'), "--model-file", model, status=2).stderr
    assert "wrong.py, line 4: " in said
    assert said.splitlines()[1:] == [f"    x = {code}"]
    assert not list(Path().glob("s.h5*"))


AGES = {"dims": {"age": 3, "dose": 3}}
HUGE = np.broadcast_to(1.0, (20_000, 20_000))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (AGES | {"outputs": {"y": final(lambda m: m.x * np.ones(3))}}, "of no known dimension"),
        (AGES | {"rates": lambda m: {"x": m.zeros("age")}}, "the state x is one number, but is given"),
        (AGES | {"tables": {"T": Table("age", [1, 2])}}, "the shape (2,), not (age: 3)"),
        (AGES | {"tables": {"T": Table("age", [1, 2, np.nan])}}, "it holds NaN"),
        (AGES | {"tables": {"T": Table("aged", [1, 2, 3])}}, "Did you mean age?"),
        (AGES | {"tables": {"T": Table(("age", "date"), [[1]] * 3)}}, "Only a table's first dimension"),
        (AGES | {"parameters": {"p": Parameter([1, 2], dims="age")}}, "it has 2 values, for 3 of age"),
        ({"parameters": {"p": [1, 2]}}, "its default is an array"),
        ({"rates": lambda t, y: {"x": 0}}, "rates must take one argument, m."),
        ({"states": lambda: {"x": 0}}, "states must take one argument, m."),
        (AGES | {"rates": lambda m: {"x": m.zeros("age")}}, "start it as an array, with m.zeros"),
        ({"parameters": {"p": "2020-03-14"}}, "is text. Write datetime.date(2020, 3, 14)."),
        ({"rates": lambda m: {"x": m.day < "2020-03-14"}}, "is text. Write datetime.date(2020, 3, 14)."),
        ({"dims": {"age": "T"}, "tables": {"T": Table("age", "data/uk.csv")}}, 'Write file="uk.csv"'),
        ({"parameters": {"p": Parameter(1, follows="q")}}, "it cannot follow q"),
        ({"dims": {"age": ["a", "a"]}}, "the label a twice"),
        ({"rates": None, "update": lambda m: {}}, "nothing for the state x"),
        ({"dims": {"age": {"a", "b"}}}, "Give a list of its labels"),
        ({"parameters": {"p": Parameter(1, dims=3)}}, "along 3, which is not one of the model's dims"),
        ({"dims": {"a": 2, "a_2": 3}, "outputs": {"y": final(lambda m: m.zeros("a", "a"))}}, "called a_2"),
        ({"dims": {"a": 2}, "outputs": {"a_2": final(lambda m: m.zeros("a", "a"))}}, "called a_2"),
        ({"outputs": {"_y": final("x")}}, "none would be written"),
        ({"inputs": {"rain": []}}, "an empty list"),
        ({"aliases": {"b": "beta"}}, "the alias b is of no parameter"),
        ({"failures": {3: "x"}}, "a failure has no reason"),
        ({"prepare": lambda data, settings: {"dims": ["a"]}}, "dims as a dict"),
        (AGES | {"prepare": lambda data, settings: {"coordinates": {"mid": ("age", [1])}}}, "coordinate mid"),
        ({"rates": None}, "neither rates nor update"),
        ({"start": "2019-01-01"}, "before first_day"),
        ({"days": limits.DAYS + 1}, "at most 366000"),
        ({"steps_per_day": limits.STEPS_A_DAY + 1}, "at most 10000"),
        ({"dims": {"age": limits.LABELS + 1}}, "to 1,000,000 labels"),
        (
            {"dims": {"a": 400}, "parameters": {"p": Parameter(1, dims=("a", "a"))}},
            "limit of 100,000 elements",
        ),
        ({"dims": {"a": 20_000}, "states": lambda m: {"x": m.zeros("a", "a")}}, "limit of 2,000,000"),
        ({"dims": {"a": 20_000}, "tables": {"T": Table(("a", "a"), HUGE)}}, "limit of 100,000,000"),
        (
            {"dims": {"a": 20_000}, "outputs": {"y": final(lambda m: m.zeros("a", "a") + m.x)}},
            "limit of 2,000,000",
        ),
    ],
)
def test_in_a_declaration(parts, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"^\S+\.py, line \d+: ") as raised:
            resolve({"model": still(**{"outputs": {"y": final(lambda m: np.sum(m.x))}} | parts)}, Overrides())
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()
    assert message in str(raised.value)


def test_too_many_ways_through_the_ifs():
    with pytest.raises(InputError, match=r"line \d+: rates has too many ifs"):
        still(rates=lambda m: {"x": sum(bool(m.x > k) for k in range(13))}, outputs={"y": final("x")})
