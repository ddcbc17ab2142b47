"""Print docs/parameters.md from the models' own declarations: python -m validation.parameters"""

import re

from episweep.models import reference, registry

_HEAD = """# Parameters and outputs

As `episweep models NAME` prints them. An output that is written "on request" must be named in `outputs`."""


def page():
    parts = (
        f"## {name}\n\n{reference.describe(registry.bind(registry.find(name), None), 'github')}"
        for name in ("network", "cohort", "border")
    )
    return re.sub(r"-{4,}", "---", re.sub(r" {2,}", " ", "\n\n".join([_HEAD, *parts])))


if __name__ == "__main__":
    print(page())
