"""A result as one page that needs no network and runs no script."""

import base64
import os
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

import xarray

from episweep.analysis import dataset as results, summary
from episweep.analysis.dataset import ResultLike
from episweep.errors import InputError
from episweep.io import notices
from episweep.io.export import check_new, new_file
from episweep.plots import choice, clouds, controls, style
from episweep.plots.style import Picture

_PICTURE_BYTES, _SPEC_CHARACTERS = 6_000_000, 200_000  # These keep any page under 10 MB.
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 1300px; margin: auto; padding: 1em 2em; }}
h2 {{ margin-top: 1.6em; border-bottom: 1px solid #ddd; }}
img {{ max-width: 100%; }}
figure {{ margin: 1.5em 0; }}
pre {{ background: #f5f5f5; padding: 1em; overflow-x: auto; font-size: 13px; }}
.warning {{ background: #fff3cd; border-left: 4px solid #e69f00; padding: 0.5em 1em; }}
</style>
<h1>{title}</h1>
{body}
</html>
"""


def _pictures(dataset: xarray.Dataset) -> Iterator[Picture | str]:
    """Or why there is none."""
    if "method" in dataset.attrs:
        yield from clouds.posterior(dataset)
        return
    if chosen := controls.names(dataset):
        drawn = (name for name in results.outputs(dataset) if choice.kinds(dataset, name))
        for name in dict.fromkeys([*chosen, *drawn]):
            if name != "converged" or not results.is_flagged(dataset):
                yield choice.of_optimum(dataset, name)
        return
    rivals = choice.rivals(dataset)
    for name in dict.fromkeys([*rivals, *results.outputs(dataset)]):
        kinds = choice.kinds(dataset, name)
        for kind in kinds[: 2 if kinds[:2] == ["sensitivity", "scatter"] else 1]:
            try:
                yield from choice.with_spread(dataset, name, kind)
            except InputError as error:
                yield str(error)
        for gradient in choice.gradients(dataset, [name]):
            if choice.kinds(dataset, gradient):
                yield choice.picture(dataset, gradient)
        if name == rivals[-1] != rivals[0]:
            yield choice.front(dataset, rivals)


def _figures(dataset: xarray.Dataset) -> Iterator[str]:
    room = _PICTURE_BYTES
    for each in _pictures(dataset):
        if isinstance(each, str):
            yield f"<p>{escape(each)}</p>"
            continue
        png = style.as_png(style.compose([each], bool(dataset.attrs.get("synthetic"))))
        if (room := room - len(png)) < 0:
            yield "<p>Further pictures are left out, to keep the page small. <code>episweep plot</code> draws any.</p>"
            return
        words = escape(f"{each.title}. {each.note}")
        yield f'<figure><img alt="{words}" src="data:image/png;base64,{base64.b64encode(png).decode()}"></figure>'


def _parts(dataset: xarray.Dataset) -> Iterator[str]:
    failed = dataset.attrs.get("failed", 0)
    warnings = {
        "The data is SYNTHETIC: a made-up network, not real flows.": dataset.attrs.get("synthetic"),
        "The sweep is INCOMPLETE.": not dataset.attrs.get("complete", 1),
        f"{failed:,} scenarios failed, and are not drawn.": failed,
        "The calibration has NOT converged.": not dataset.attrs.get("converged", 1),
    }
    yield from (f'<p class="warning">{text}</p>' for text, holds in warnings.items() if holds)
    yield from (f'<p class="warning">{escape(line)}</p>' for line in notices.of(dataset.attrs))
    yield from _figures(dataset)
    source = Path(str(dataset.encoding.get("source", "")))
    if source.is_file():
        text = summary.describe(source, contents=True).replace(str(source), source.name, 1)
        yield f"<h2>The whole file</h2><pre>{escape(text[:_SPEC_CHARACTERS])}</pre>"
    spec = dataset["spec"].item()
    cut = "\n# ... `episweep show --spec` prints the rest." * (len(spec) > _SPEC_CHARACTERS)
    yield f"<h2>The spec</h2><pre>{escape(spec[:_SPEC_CHARACTERS] + cut)}</pre>"


def report(
    result: ResultLike,
    out: str | os.PathLike[str],
    *,
    at: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write one self-contained HTML page of pictures, headline numbers and the spec. `at` fixes dimensions."""
    dataset = results.select(result, at)
    check_new(Path(out), overwrite)
    title = escape(f"{results.name_of(dataset)}: the {dataset.attrs.get('model')} model")
    page = _PAGE.format(title=title, body="\n".join(_parts(dataset)))
    with new_file(Path(out), overwrite) as temporary:
        temporary.write_text(page, "utf-8", "replace")
