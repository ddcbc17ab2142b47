import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import episweep
from episweep.ir import ops, program, verify
from episweep.language.equations import Equations
from episweep.transforms import driver
from tests.helpers import LONG_SPEC
from tests.networks import random_network

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """Keep the tests out of the user's cache, unless they have named one."""
    os.environ.setdefault("EPISWEEP_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(scope="session", autouse=True)
def verified():
    """The IR is valid after every pass of every test in this process."""

    def check(name, before, after):
        if isinstance(after, Equations):
            verify.nodes(after.nodes.values(), {ops.VARIABLE, *ops.ONLY_IN_SCHEDULES})
        else:  # Reverse mode may be given only what follows a history.
            verify.whole(after, program.read(before) if name in ("flattening", "reverse") else ())

    with driver.watching(check):
        yield


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("EPISWEEP_TEST_DATA")
    if not folder:
        pytest.skip("set EPISWEEP_TEST_DATA to the folder of third-party data (docs/testing.md)")
    return Path(folder)


@pytest.fixture(scope="session")
def china(real_data):
    return real_data / "china-2020"


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """A data folder of seven cities."""
    return random_network(0, 7).write(tmp_path_factory.mktemp("small"))


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory, cache):
    """The result of LONG_SPEC."""
    spec = tmp_path_factory.mktemp("undisturbed") / "spec.toml"
    spec.write_text(LONG_SPEC)
    return episweep.run(spec)


@pytest.fixture
def long_spec():
    Path("spec.toml").write_text(LONG_SPEC)
    return "spec.toml"
