import numpy as np
import pytest
from matplotlib import pyplot

import jaxmrit as jm
from benchmarks import planted


def test_the_heat_map_goes_by_module(rng):
    frame = planted.modules([12, 6], 200, rng, loadings=(0.8, 0.9), noise=3)[0]
    frame = frame[rng.permutation(frame.columns)]
    modules = jm.pairwise(frame, neighbors=3).modules()
    for ax, loose in ((jm.pairwise(frame).plot(modules=modules), 3), (modules.plot(), 0)):
        labels = [modules.labels[text.get_text()] for text in ax.get_yticklabels()]
        assert labels == [0] * 12 + [1] * 6 + [-1] * loose
        assert [box.get_bbox().bounds for box in ax.patches] == [
            (-0.5, -0.5, 12, 12),
            (11.5, 11.5, 6, 6),
        ]
        assert np.ma.count_masked(ax.images[0].get_array()) == len(labels)  # the diagonal alone
    pyplot.close("all")


def test_with_no_modules_there_is_nothing_to_draw(rng):
    with pytest.raises(ValueError, match="no modules to draw"):
        jm.pairwise(rng.normal(size=(50, 4))).modules().plot()
