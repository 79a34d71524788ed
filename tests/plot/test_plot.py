import io
from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.stats import spearmanr

import jaxmrit as jm
from benchmarks import models
from jaxmrit._base.text import compact
from jaxmrit._networks.graph import EdgeEvidence

NAMES = r"cost $\frac$", "a$_$b", "plain"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def table():
    x, e, f = np.random.default_rng(0).normal(size=(3, 200))
    return dict(zip(NAMES, (x, x**2 + 0.3 * e, f), strict=True))


def _drawn_text(axes):
    figure = np.ravel(axes)[0].figure
    figure.savefig(io.BytesIO())  # text that was taken for mathematics fails here
    return {text.get_text() for text in figure.findobj(pyplot.Text)}


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("kind", ["result", "heatmap", "gallery", "versus_spearman", "graph"])
def test_names_stay_text_on_any_axes(table, kind, own_axes):
    pairs = jm.pairwise(table)
    subject = {"result": lambda: pairs[0], "graph": lambda: jm.discover(table)}.get(
        kind, lambda: pairs
    )()
    ax = pyplot.subplots()[1] if own_axes else None
    drawn = getattr(jm.plot, kind)(subject, ax=ax)
    assert any(NAMES[0] in text for text in _drawn_text(drawn))
    assert len(pyplot.get_fignums()) == 1


def test_cells_are_shaded_by_excess_above_the_trace(table):
    result = jm.pairwise(table)[0]
    top, bottom = pyplot.subplots(2)[1]
    assert result.plot(ax=(top, bottom)) is top
    cells, points = top.collections
    expected = np.outer(result.counts.sum(1), result.counts.sum(0)) / 200
    np.testing.assert_allclose(cells.get_array().T, (result.counts - expected) / np.sqrt(expected))
    np.testing.assert_allclose(cells.get_coordinates()[0, 1:-1, 0], result.x_edges)
    assert len(points.get_offsets()) == 200
    regions = result.regions()
    assert len(top.patches) == 4 < len(regions)
    assert all(points.zorder > outline.zorder for outline in top.patches)
    assert top.patches[0].get_bbox().contains(regions[0].x[0], regions[0].y[1])
    np.testing.assert_allclose(bottom.lines[-1].get_ydata(), result.trace)


@pytest.mark.parametrize(
    "x",
    [
        np.array(NAMES * 20),
        np.arange(60) % 2 == 0,
        np.arange(60) + np.datetime64("2024-01-01"),
        np.arange(60).astype("timedelta64[h]"),
        np.append(np.arange(59), np.inf),
        np.exp(np.arange(60)),
        np.ones(60),
        np.full(60, np.nan),
    ],
    ids=lambda x: str(x[-1]),
)
def test_every_kind_of_column_draws_all_its_points(x):
    result = jm.independence_test(x, np.arange(60) % 7, pvalue=False)
    ax = result.plot()
    assert "x" in {text.split()[0] for text in _drawn_text(ax) if text}
    points = np.asarray(ax.collections[1].get_offsets())[:, 0]
    assert ((points >= ax.get_xlim()[0]) & (points <= ax.get_xlim()[1])).sum() == result.n


@pytest.mark.filterwarnings("error::scipy.cluster.hierarchy.ClusterWarning")
@pytest.mark.parametrize("kind", ["heatmap", "gallery", "versus_spearman"])
def test_a_table_with_nothing_to_test(kind):
    x = np.arange(8.0)
    drawn = getattr(jm.plot, kind)(jm.pairwise({"x": x, "empty": x * np.nan, "flat": x * 0}))
    assert _drawn_text(drawn) - {""}


def test_groups_get_a_legend(rng):
    result = jm.independence_test(*rng.normal(size=(2, 90)), np.array(NAMES * 30), pvalue=False)
    assert set(NAMES) <= _drawn_text(result.plot())


@pytest.mark.slow
def test_the_heat_map_clusters_and_names_130_columns(rng):
    order = rng.permutation(130)
    ax = jm.pairwise(models.planted(200, 130, 20, rng)[:, order]).plot()
    ax.figure.canvas.draw()
    labels = ax.get_yticklabels()
    related = np.flatnonzero([order[int(label.get_text())] < 20 for label in labels])
    assert len(labels) == 130 and np.ptp(related) == 19
    assert 5 <= labels[0].get_size() <= ax.get_window_extent().height / ax.figure.dpi * 72 / 130


def test_spearman_is_scipys(table):
    holed = table | {"plain": np.where(table["plain"] > 1, np.nan, np.round(table["plain"]))}
    result = jm.pairwise(holed)
    drawn = np.concatenate([c.get_offsets() for c in jm.plot.versus_spearman(result).collections])
    expected = [
        spearmanr(holed[a], holed[b], nan_policy="omit").statistic
        for a, b in zip(result.x, result.y, strict=True)
    ]
    np.testing.assert_allclose(np.sort(drawn[:, 0]), np.sort(expected))


def test_a_large_graph_has_causes_above_effects_and_no_boxes_that_touch(rng):
    arrows = [(int(a), int(b)) for a, b in models.random_dag(40, 46, rng)]
    names = [f"column {k}" * (1 + k % 2) for k in range(40)]
    edges = [(names[a], names[b]) for a, b in arrows]
    evidence = dict.fromkeys(edges, EdgeEvidence(0.01, 3.0, ()))
    ax = jm.Graph(names, edges[:40], edges[40:], {}, evidence, 0.05).plot()
    ax.figure.canvas.draw()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts]
    assert all(boxes[a].y0 > boxes[b].y1 for a, b in arrows[:40])
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 40


def test_ticks_are_short():
    values = 0, -0.25, 999.7, 1990, 35_000, -2_500_000, 1.2e15, 3e-7, np.inf
    assert " ".join(map(compact, values)) == "0 -0.25 999.7 1990 35k -2.5M 1.2e15 3e-7 inf"


def test_a_gallery_s_ticks_keep_clear_of_each_other(rng):
    u = rng.random(200)
    columns = [8e5 * u, -4e-4 * u, np.exp(30 * u), -np.exp(30 * u), np.exp(-30 * u), 2e4 + 9e3 * u]
    columns += [
        np.where(u < 0.8, 0, np.exp(40 * u)),
        np.array(["Quite a long label"]) + (4 * u).astype(int).astype(str),
    ]
    columns += [
        np.datetime64("2001-01-01") + each.astype(int) for each in (4000 * u, np.exp(9 * u))
    ]
    table = dict(enumerate([*columns, u + 0.1 * rng.random(200)]))
    panels = jm.plot.gallery(jm.pairwise(table, pairs=[(k, 10) for k in range(10)]))
    _drawn_text(panels)
    for panel in panels:
        low, high = panel.get_xlim()
        shown = [each for each in panel.get_xticklabels() if low <= each.get_position()[0] <= high]
        boxes = [each.get_window_extent() for each in shown if not each.get_rotation()]
        assert len(shown) > 1 and all(a.x1 + 2 < b.x0 for a, b in pairwise(boxes))


def test_trends_have_signs_and_shapes_without_one_have_rings(rng):
    x, e, f, g, noise = rng.normal(size=(5, 200))
    table = dict(zip(NAMES, (x, x + 0.3 * e, 0.3 * f - x), strict=True))
    result = jm.pairwise(table | {"u": x**2 + 0.3 * g, "noise": noise}, pvalue=True)
    ax = jm.plot.trends(result, ax=pyplot.subplots()[1])
    names = [label.get_text() for label in ax.get_yticklabels()]
    row, (a, b, c, u, n) = (
        ax.images[0].get_array()[names.index(NAMES[0])],
        map(names.index, [*NAMES, "u", "noise"]),
    )
    assert row[b] > 0.9 and row[c] < -0.9 and row[n] == 0 and abs(a - b) == 1
    rings = ax.collections[0].get_offsets().tolist()
    assert len(rings) == 6 and all(u in np.round(ring) for ring in rings)
    assert {NAMES[0], "not found at FDR 0.05"} <= _drawn_text(ax)


def test_modules_against_traits(rng):
    factors = rng.normal(size=(200, 2))
    modules = jm.pairwise(
        np.repeat(factors, [8, 6], axis=1) + 0.5 * rng.normal(size=(200, 14))
    ).modules()
    result = modules.relate({NAMES[0]: factors[:, 1], "noise": rng.normal(size=200)})
    ax = jm.plot.traits(result, ax=pyplot.subplots()[1])
    assert {NAMES[0], f"1: {modules.hubs[1][0]} (+5)"} <= _drawn_text(ax)
    assert [(text.get_position(), text.get_text()) for text in ax.texts] == [
        ((0, 1), f"{result.trend[2]:.2f}")
    ]
    with pytest.raises(ValueError, match=r"modules\.relate"):
        jm.plot.traits(jm.pairwise(factors))


def test_a_graph_has_a_legend_of_its_own_kinds_of_line():
    evidence = dict.fromkeys([("a", "b"), ("b", "c")], EdgeEvidence(0.01, 3.0, ()))
    legend = (
        jm.Graph(list("abc"), [("a", "b")], [("b", "c")], {}, evidence, 0.05).plot().get_legend()
    )
    words = [text.get_text() for text in legend.get_texts()]
    assert (
        words[:2] == ["the direction is settled", "linked, with no direction"] and len(words) == 3
    )


@pytest.mark.parametrize("as_labels", [False, True])
def test_discrete_columns_are_shaded_beyond_what_the_condition_explains(rng, as_labels):
    z, e, f = rng.normal(size=(3, 400))
    z = np.round(z)
    given = z.astype(int).astype(str).astype("U2") if as_labels else z + rng.random(400) / 9
    for shared, is_pale in ((0, True), (2, False)):
        x, y = 1 * (2 * z + e > 0), np.digitize(2 * z + f + shared * e, [-1, 1])
        result = jm.independence_test(x, y, np.char.add("z", given) if as_labels else given)
        cells, *points = result.plot().collections
        assert (np.abs(cells.get_array()).max() < 2) == is_pale
        assert len(np.unique(np.vstack([each.get_offsets() for each in points]), axis=0)) == 400


def test_each_level_has_a_bar_at_the_median_of_the_residual_ranks(rng):
    z, e, f = rng.normal(size=(3, 400))
    x = 1 * (z + e > 0)
    low, high = (line.get_ydata()[0] for line in jm.independence_test(x, z + x + f, z).plot().lines)
    assert low < 0.45 < 0.55 < high
