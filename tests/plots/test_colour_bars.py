"""Every stretch of a colour bar can be read from its labels."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from episweep.plots import style


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (-99, 8902),
        (-8902, 99),
        (-1e-9, 3),
        (-1, 1),
        (1.01, 102),
        (3.1, 980),
        (1e-12, 1e6),
        (-7, -3),
        (0, 9.9),
    ],
)
def test_labels_reach_along_the_whole_bar(low, high):
    figure, values = Figure(), np.array([[low, high]])
    image = figure.subplots().imshow(values, **style.scale(values))
    style.colour_bar(figure, image, "change")
    ticks = image.colorbar.get_ticks()
    assert np.diff([0, *image.norm(ticks), 1]).max() <= 0.3
    written = [float(label.get_text().replace(",", "")) for label in image.colorbar.ax.get_yticklabels()]
    assert written == pytest.approx(ticks, rel=5e-3)
    assert (0 in written) or not low < 0 < high
