"""A shipped model's file runs as a user's own."""

import pytest

import episweep
from tests.helpers import cli, write


@pytest.mark.parametrize(
    ("name", "grid"),
    [("network", "kappa_e = [4, 9]"), ("cohort", "beta = [0.03, 0.04]"), ("border", "beta = [0.3, 0.4]")],
)
def test_a_copy_gives_the_same_bits(name, grid, small):
    data = small if name == "network" else None
    copy = write("mine.py", cli("models", name, "--source").stdout)
    cli(
        "run",
        write("s.toml", f'model = "my-{name}"\n[grid]\n{grid}'),
        "--model-file",
        copy,
        *["--data", data] * bool(data),
    )
    shipped, own = (
        episweep.run(write("t.toml", f'model = "{name}"\n[grid]\n{grid}'), data=data),
        episweep.open("s.h5"),
    )
    assert set(own.variables) == set(shipped.variables)
    assert all(own[each].equals(shipped[each]) for each in shipped.data_vars if each != "spec")


def test_an_edited_copy_runs_as_edited(small):
    text = cli("models", "network", "--source").stdout.replace(
        '"G": m.G + removals', '"G": 0.5 * m.G + removals'
    )
    spec = 'outputs = ["cases"]\n[fixed]\nbeta_i = 0.05\nstart = 2020-03-01'
    cli(
        "run",
        write("s.toml", f'model = "my-network"\n{spec}'),
        "--model-file",
        write("mine.py", text),
        "--data",
        small,
    )
    assert (
        episweep.open("s.h5").cases
        > 1.01 * episweep.run(write("t.toml", f'model = "network"\n{spec}'), data=small).cases
    )


def test_only_a_shipped_model_has_a_source():
    assert "Did you mean network" in cli("models", "netwrok", "--source", status=2).stderr
