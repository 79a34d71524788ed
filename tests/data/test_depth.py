"""``depth``, and the note that asks for it."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import jaxmrit as jm
from benchmarks import models
from jaxmrit._cli.main import main
from tests.helpers import assert_same, most

pytestmark = pytest.mark.filterwarnings("ignore:for .* the residuals show")


@pytest.fixture
def counts(rng):
    return models.counts(300, np.geomspace(0.2, 5, 100), rng)[0]


def test_the_total_is_a_condition(counts):
    found = jm.pairwise(sparse.csr_array(counts), depth=True, pvalue=True)
    assert_same(found, jm.pairwise(counts, given=counts.sum(1), pvalue=True))
    assert (found.pvalue <= 0.01).sum() <= most(len(found), 0.012)
    listed = jm.pairwise(counts, pairs=[(0, 1)], depth=True, pvalue=True)
    assert listed.pvalue[0] == pytest.approx(found.pvalue[0], rel=2e-3)
    assert found[0, 1].given == ("depth",)


@pytest.mark.slow
def test_labels_conditions_and_targets_are_not_counted(counts, rng, tmp_path, capsys):
    frame = pd.DataFrame(counts).add_prefix("g")
    frame = frame.assign(age=rng.uniform(20, 900, 300), kind=rng.choice(["u", "v"], 300))
    expected = jm.independence_test(
        frame.g0, frame.g1, [frame.age, pd.Series(counts.sum(1))]
    ).pvalue
    assert (
        jm.pairwise(frame, pairs=[("g0", "g1")], given="age", depth=True, pvalue=True).pvalue
        == expected
    )
    frame.to_csv(path := tmp_path / "counts.csv", index=False)
    main(["test", str(path), "g0", "g1", "--json", "--depth", "--given", "age"])
    assert json.loads(capsys.readouterr().out)["pvalue"] == expected
    main(["pairs", str(path), "--columns", "g0,g1", "--depth", "--given", "age", "--out", "-"])
    assert float(capsys.readouterr().out.splitlines()[1].split(",")[5]) == pytest.approx(expected)
    main(["pairs", str(path), "--columns", "g0", "--depth", "--target", "age", "--out", "-"])
    expected = jm.independence_test(frame.g0, frame.age, counts.sum(1)).pvalue
    assert float(capsys.readouterr().out.splitlines()[1].split(",")[5]) == pytest.approx(expected)


def test_what_cannot_be_added_up(counts):
    with pytest.raises(ValueError, match="column 0 has negative"):
        jm.pairwise(counts - 1, depth=True)
    with pytest.raises(ValueError, match="at least three columns"):
        jm.pairwise(counts[:, :2], depth=True)
    with pytest.raises(ValueError, match="depth must be True or False"):
        jm.pairwise(counts, depth="total")
    with pytest.warns(jm.JaxmritWarning, match="of all the counts, so .* look opposed"):
        jm.pairwise(counts[:, -3:], depth=True)


def _notes(table, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        jm.pairwise(table, **options)
    return sum("depth=True" in str(each.message) for each in caught)


@pytest.mark.slow
def test_uneven_totals_get_one_note(counts, rng, tmp_path, capsys):
    assert _notes(counts) == _notes(counts, given=rng.normal(size=300)) == 1
    assert _notes(sparse.csc_array(counts[:, :30])) == 1
    assert _notes(counts, depth=True) == _notes(counts, given=np.log(counts.sum(1))) == 0
    np.save(tmp_path / "counts.npy", counts)
    main(["pairs", str(tmp_path / "counts.npy")])
    assert capsys.readouterr().err.count("--depth") == 1


def test_other_tables_get_none(rng):
    stats, noise = rng.normal(size=(300, 1)), rng.normal(size=(300, 30))
    even = rng.poisson(np.geomspace(0.1, 50, 30), (300, 30))
    for table in (
        even,
        np.clip(np.round(3 + stats + noise), 1, 5),
        stats > noise,
        np.exp(stats + noise),
    ):
        assert _notes(table) == 0
