"""Runs the `steps` of commands.py, or the `questions` of questions.txt, in the current folder.

It writes their errors, and the answer to each question, to commands.json.
"""

import json
import sys
import traceback
from pathlib import Path

from .shell import command

errors, printed = {}, {}
if sys.argv[1] == "steps":
    from .commands import STEPS
    from .library import own_client

    with own_client():
        for step in STEPS:
            try:
                step()
            except Exception:
                errors[step.__name__] = traceback.format_exc()
else:
    printed = {line: command(line) for line in Path("questions.txt").read_text("utf-8").splitlines()}
Path("commands.json").write_text(json.dumps({"errors": errors, "printed": printed}))
