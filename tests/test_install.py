"""Installed outside the checkout, it runs. Its dependencies are borrowed from this environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import episweep
from tests.helpers import ROOT


@pytest.mark.parametrize("form", ["wheel", "git"])
def test_five_stages(form, tmp_path):
    source, pip = tmp_path / "source", [sys.executable, "-m", "pip", "--quiet"]
    shutil.copytree(ROOT / "episweep", source / "episweep", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    alone = ["--no-deps", "--no-build-isolation", "--no-index"]
    if form == "wheel":
        subprocess.run([*pip, "wheel", *alone, source], check=True)
        wanted = next(Path().glob("*.whl"))
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        git = "git -c user.name=test -c user.email=test@example.invalid"
        subprocess.run(
            f"git init -q && git add . && {git} commit -qm test", shell=True, cwd=source, check=True
        )
        wanted = f"git+{source.as_uri()}"
    subprocess.run([*pip, "install", *alone, "--target", "site", wanted], check=True)
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    where = subprocess.check_output(
        [sys.executable, "-c", "import episweep; print(episweep.__file__)"], env=env, text=True
    )
    assert where.startswith(str(tmp_path / "site"))
    subprocess.run([sys.executable, "site/bin/episweep", "run", "five-stages"], env=env, check=True)
    assert episweep.open("five-stages.h5").cost_slope.shape == (5, 10, 9, 5, 4)
