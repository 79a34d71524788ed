import re

import numpy as np
import pandas as pd
import pytest
from lxml import html
from scipy.sparse import csc_array

from benchmarks import planted
from jaxmrit._data.coding import Coding
from jaxmrit._data.request import table_request
from jaxmrit._pvalues.fdr import Family, round_up
from jaxmrit._report import qq
from tests.cli.test_cli import cli  # noqa: F401 - a fixture, which reads `frame`

# ruff: noqa: F811


@pytest.fixture
def frame(rng):
    frame = planted.modules([12, 6], 200, rng, loadings=(0.8, 0.9), noise=2, shared=0.5)[0]
    return frame.round(6).assign(flat=1)


def test_related_columns_are_unrelated_once_shuffled(cli):
    assert ": 0 found" not in cli("pairs in.csv")[0]
    out, _ = cli("pairs in.csv --shuffled --out p.csv --report r.html")
    small = (pd.read_csv("p.csv").pvalue <= 0.01).sum()
    assert ": 0 found at FDR 0.05" in out and "Nothing was found" in out
    assert f"{small} at p <= 0.01 (1.9)" in out
    page = html.parse("r.html")
    assert page.findtext(".//h1/a") == "Shuffled columns in in.csv"
    assert page.find(".//figure[@id='qq-figure']//path[@class='points']").get("d").count("M") > 50
    assert cli("pairs in.csv --shuffled")[0] != cli("pairs in.csv --shuffled --seed 1")[0]
    assert "--shuffled need p-values" in cli("pairs in.csv --shuffled --no-pvalue", 2)[1]


def test_a_shuffled_run_cannot_resume_the_real_one(cli):
    cli("pairs in.csv --checkpoint saved")
    assert "other data" in cli("pairs in.csv --checkpoint saved --shuffled", 2)[1]


@pytest.mark.parametrize("form", [np.asarray, csc_array])
def test_a_column_keeps_its_values_and_its_gaps(rng, form):
    values = np.r_[np.nan, 1:30, np.zeros(70)]
    column = table_request(form(np.column_stack([values, values])), Coding()).columns[0]
    moved = column.shuffled(rng).ranks
    assert sorted(moved) == sorted(column.ranks) and (moved != column.ranks).sum() > 30


@pytest.mark.parametrize(("power", "side"), [(1, 0), (2, 1), (0.5, -1)])
def test_the_points_lie_above_the_diagonal_if_pvalues_are_too_small(power, side):
    family = Family("bh")
    family.add(round_up(np.r_[(np.arange(1, 1000) / 1000) ** power, np.ones(500)]))
    drawn = {s.attributes.get("class"): s.attributes for s in qq.plot(family.quantiles(999)).shapes}
    points, diagonal = (
        np.array(re.findall(r"(\d+) (\d+)", path), int).T
        for path in (drawn["points"]["d"], drawn["diagonal"]["d"])
    )
    height = np.interp(points[0], *diagonal) - points[1]  # the y of an SVG runs down
    assert np.sign(np.round(height.mean() / 5)) == side


def test_no_hit_points_to_the_closest_pairs(cli, frame, rng):
    assert "Drop --fdr" not in cli("pairs in.csv --fdr 0.05")[0]
    frame.apply(rng.permutation).to_csv("noise.csv", index=False)
    assert "Drop --fdr" in cli("pairs noise.csv --fdr 0.001")[0]
