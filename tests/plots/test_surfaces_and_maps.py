"""Arrows only on slopes, shared scales, and names that cover no dot."""

import datetime as dt

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.quiver import Quiver
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import episweep
from episweep import final
from tests.language.helpers import still

OUTPUTS = {
    "ramp": final(lambda m: m.size * np.maximum(m.a - 0.5, 0) + 1e-5 * m.b),
    "rounding": final(lambda m: (m.a + m.b + 1) - m.a - m.b),
    "signed": final(lambda m: np.maximum(m.a, 0.5) - 0.75 + 1e-9 * m.b),
    "plane": final(lambda m: m.a + m.b / 100),
    "steep": final(lambda m: np.exp(20 * m.a) + 0 * m.b),
}


@pytest.fixture(scope="module", params=[[], ["a", "b"]], ids=["slopes", "gradients"])
def ground(request):
    grid = {"a": np.linspace(0, 1, 40), "b": np.linspace(0, 100, 40), "size": [1, 3]}
    model = still(parameters={"a": 0.0, "b": 0.0, "size": 1.0}, outputs=OUTPUTS)
    return episweep.run(
        {"model": model, "grid": grid} | ({"gradients": request.param} if request.param else {})
    )


def drawn(result, name, **options):
    figure = episweep.plot(result, name, **options)
    FigureCanvasAgg(figure).draw()
    return figure


def arrows(axes):
    found = next(each for each in axes.collections if isinstance(each, Quiver))
    return found, ~np.broadcast_to(found.Umask, found.X.shape)


def test_arrows_stand_only_on_slopes(ground):
    for name in ("ramp", "signed"):
        found, shown = arrows(drawn(ground, name).axes[0])
        assert_array_equal(shown, found.X > 0.5)
    assert not arrows(drawn(ground, "rounding").axes[0])[1].any()
    assert arrows(drawn(ground, "steep").axes[0])[1].all()  # On a log scale its foot is as steep as its top.


def test_arrows_cross_contours_at_right_angles(ground):
    axes = drawn(ground, "plane").axes[0]
    found, shown = arrows(axes)
    along = np.diff(axes.transData.transform([(0, 100), (1, 0)]), axis=0)[0]
    assert shown.all()
    assert_allclose((found.U * along[0] + found.V * along[1]) / np.hypot(*along), 0, atol=1e-6)


def test_panels_share_a_scale(ground):
    norms = [axes.collections[0].norm for axes in drawn(ground, "ramp").axes[:2]]
    assert_allclose([(norm.vmin, norm.vmax) for norm in norms], [(0, 1.501)] * 2)


def test_contours_over_dates_and_a_log_axis(small):
    starts = {"from": "2020-01-01", "to": "2020-02-05", "step": 1}
    grid = {"start": starts, "kappa_i": {"from": 0.1, "to": 9, "count": 30, "log": True}}
    result = episweep.run({"model": "network", "outputs": ["cases"], "grid": grid}, data=small)
    axes = drawn(result, "cases").axes[0]
    points = np.concatenate([path.vertices for path in axes.collections[1].get_paths()])
    assert len(points) > 30
    assert axes.viewLim.padded(1e-6).count_contains(points) == len(points)


@pytest.mark.parametrize("real", [False, True], ids=["synthetic", "real"])
def test_names_cover_no_dot_and_no_other_name(real, request):
    starts = ["2019-12-31", "2020-01-16", "2020-02-05", "2020-02-28", "2020-03-16"]
    spec = {"model": "network", "outputs": ["cases_by_city"], "grid": {"start": starts}}
    result = episweep.run(spec, data=request.getfixturevalue("china") if real else None)
    for at in ({"start": starts[2]}, None):
        figure = drawn(result, "cases_by_city", at=at)
        maps = [axes for axes in figure.axes if axes.get_xlabel().startswith("longitude")]
        assert len(maps) == (1 if at else 5)
        for axes, start in zip(maps, [at["start"]] if at else starts, strict=True):
            largest = result.sel(start=start).sortby("cases_by_city").isel(city=[-1, -2, -3])
            assert [name.get_text() for name in axes.texts] == list(largest.city_name.values)
            assert_allclose([name.xy for name in axes.texts], np.column_stack([largest.lon, largest.lat]))
            dots = axes.transData.transform(np.column_stack([result.lon, result.lat]))
            radius = axes.collections[0].get_sizes()[0] ** 0.5 / 2 * figure.dpi / 72
            boxes = [Text.get_window_extent(name) for name in axes.texts]
            for box in boxes:
                assert box.padded(radius).count_contains(dots) == 0
                assert box.count_overlaps(boxes) == 1


def test_cells_say_their_date_and_what_grey_is():
    days = [f"2020-01-{day:02}" for day in (3, 10, 17, 24, 31)]
    outputs = {"late": final(lambda m: np.where(m.a > 1, m.when, np.nan), gaps=True)}
    model = still(parameters={"a": 0.0, "when": dt.date(2020, 1, 3)}, outputs=outputs)
    figure = drawn(episweep.run({"model": model, "grid": {"a": [0, 1, 2, 3, 4], "when": days}}), "late")
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == days
    assert any("Grey cells have no value." in text.get_text() for text in figure.findobj(Text))
