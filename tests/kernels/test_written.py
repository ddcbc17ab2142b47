"""Text that comes from the cache must be what the emitter would have written."""

import numpy as np
import pytest

from episweep import Model, Table, final
from episweep.kernels import emit, kernel
from tests.language.helpers import solved


def sweep(rate=0.1, band=40):
    place = np.arange(40)
    model = Model(
        "kept",
        dims={"place": 40},
        tables={
            "links": Table(("place", "place"), (abs(place - place[:, None]) < band) / (1.0 + place)),
            "size": Table("place", 1.0 + place),
        },
        parameters={"r": 1.0},
        states=lambda m: {"x": m.size},
        update=lambda m: {"x": np.tanh(m.r * rate * (m.links @ m.x)) * m.size},
        outputs={"last": final("x")},
        days=3,
    )
    kernel._recent.clear()
    return solved({"model": model, "grid": {"r": [0.5, 1.0]}})["last"]


def test_a_kept_text_serves_only_the_same_program(monkeypatch, tmp_path):
    monkeypatch.setenv("EPISWEEP_CACHE", str(tmp_path))
    first = sweep()
    monkeypatch.setattr(emit, "Emitter", None)
    np.testing.assert_array_equal(sweep(), first)
    for change in ({"rate": np.nextafter(0.1, 1)}, {"band": 30}):
        with pytest.raises(TypeError, match="not callable"):
            sweep(**change)


def test_a_damaged_text_is_written_again(monkeypatch, tmp_path):
    monkeypatch.setenv("EPISWEEP_CACHE", str(tmp_path))
    first, files = sweep(), list(tmp_path.glob("texts/*"))
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:-9])
    np.testing.assert_array_equal(sweep(), first)
