"""The docs' commands run, their tables are what the code prints, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT, write
from validation import border, cohort, network, parameters

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page):
    """Each block's language, the file that it is, and its text."""
    return re.findall(
        r"^```(\w+)(?: file=(\S+))?\n(.*?)^```$", PAGES[page].read_text(), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize("page", [page for page in PAGES if any(kind == "sh" for kind, _, _ in blocks(page))])
def test_commands(page):
    env = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    for kind, file, text in blocks(page):
        if file:
            write(file, text)
        elif kind in ("sh", "python"):
            command = ["sh", "-ec", text] if kind == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(command, env=env, capture_output=True, text=True)
            assert done.returncode == 0, text + done.stderr
            assert "Warning" not in done.stderr


def test_the_example_model_is_short():
    assert blocks("own-models.md")[0][2].count("\n") < 30


@pytest.mark.parametrize(
    ("page", "table"),
    [("cohort.md", cohort.comparison), ("border.md", border.comparison), ("parameters.md", parameters.page)],
)
def test_tables(page, table):
    assert table() in PAGES[page].read_text()


@pytest.mark.parametrize("table", [network.fitted, network.not_fitted])
def test_the_networks_tables(china, table):
    assert table(china) in PAGES["network.md"].read_text()


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / (path or page)
        assert target.exists(), path
        if anchor:
            assert anchor in [
                x.lower().replace(" ", "-") for x in re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            ]
