"""``subject`` without lags: repeated measures."""

import json
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxmrit as jm
from benchmarks import shuffled, studies
from benchmarks.designs import Study
from jaxmrit._cli.main import main
from jaxmrit._data.encode import encode
from jaxmrit._data.halves import halves
from jaxmrit._kernel.evidence.subjects import normal_score
from tests.helpers import assert_same, fewest, most

STUDY = Study(40, 8)
WHO = np.arange(320) // 8


def assert_holds(*results, least=0.005):
    pairs, *shares = shuffled.rejected_by_subject(results)
    assert shares[0] > least
    for level, share in zip(shuffled.BY_SUBJECT, shares, strict=True):
        assert share * pairs <= most(pairs, level * 1.1)


@pytest.fixture
def visits(rng):
    """Only t0 differs with the diagnosis, and only t1 and t2 are related."""
    frame = pd.DataFrame(STUDY.table(WHO, 12, rng)).add_prefix("t")
    frame["t0"] += 3 * (WHO % 2)
    frame["t2"] += frame.t1
    return frame.assign(who=[f"P{k:02}" for k in WHO], diagnosis=np.array(["well", "ill"])[WHO % 2])


@pytest.mark.parametrize(
    "study",
    [
        STUDY,
        Study(40, 8, sparse=True, drift=True),
        pytest.param(Study(6, 50, drift=True), marks=pytest.mark.slow),
        pytest.param(Study(300, 4, balanced=False, drift=True), marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.* has only 6 subjects")
def test_unrelated_columns_and_made_up_traits_hold_the_level(study, rng):
    who = study.who(rng)
    table = study.table(who, 96, rng)
    assert_holds(shuffled.as_they_are(table, who, rng))
    assert_holds(shuffled.made_up_traits(table, who, rng), least=0.001)


def test_conditions_depth_and_gaps_hold_the_level(rng):
    table, slopes = STUDY.table(WHO, 96, rng), rng.normal(size=96)
    z, age, site = (
        STUDY.table(WHO, 1, rng),
        rng.normal(size=(40, 1))[WHO],
        rng.integers(4, size=320),
    )
    table += slopes * (2 * np.sin(z) + age**2) + 2 * rng.normal(size=(4, 96))[site]
    options = {"subject": WHO, "pvalue": True}
    assert (jm.pairwise(table, **options).pvalue <= 0.05).mean() > 0.3
    table[rng.random(table.shape) < 0.25] = np.nan
    assert_holds(jm.pairwise(table, given=[z[:, 0], age[:, 0], site.astype(str)], **options))
    counts = rng.poisson(np.exp(0.6 * z + STUDY.table(WHO, 96, rng) / 2))
    assert_holds(jm.pairwise(counts, depth=True, **options))


def test_a_subject_with_one_row_is_freed_of_the_conditions_too(rng):
    who = np.concatenate([np.arange(240) // 8, 30 + np.arange(80)])
    z = rng.normal(size=(320, 1))
    table = 5 * z + rng.normal(size=(110, 96))[who] + rng.normal(size=(320, 96))
    assert_holds(jm.pairwise(table, given=z, subject=who, pvalue=True))


@pytest.mark.slow
def test_power_beside_the_mixed_model(rng):
    for relation, gain in (("a line", -0.1), ("a trait", -0.1), ("a parabola", 0.5)):
        ours, theirs = studies.power(STUDY, relation, 400, rng)
        assert 400 * ours >= fewest(400, theirs + gain)


@pytest.mark.slow
def test_the_peer_is_the_mixed_model_of_statsmodels(rng):
    from statsmodels.api import MixedLM, add_constant

    who = (study := Study(30, 4, balanced=False)).who(rng)
    x, y = study.table(who, 2, rng).T
    expected = MixedLM(y + x / 4, add_constant(x), who).fit().pvalues[1]
    assert studies.mixed_model(x[None], (y + x / 4)[None], who) == pytest.approx(expected, rel=0.2)


def test_students_t_as_a_normal_score():
    for freedom in (2, 5, 40):
        t = stats.t.isf([0.025, 5e-4], freedom)
        ratio = stats.norm.sf(normal_score(t, freedom)) / [0.025, 5e-4]
        assert (ratio > 0.9).all() and (ratio < 1.1 + 4 / freedom**2).all()


def test_each_variation_sees_its_own_relation(rng):
    own, (noise, error) = rng.normal(size=40)[WHO], rng.normal(size=(2, 320))
    x, y = 2 * own + noise, 2 * own - noise + error
    between, within, both = (
        jm.independence_test(x, y, subject=WHO, variation=each)
        for each in ("between", "within", "both")
    )
    assert between.trend > 0.8 and within.trend == pytest.approx(-(0.5**0.5), abs=0.1)
    assert within.strength == pytest.approx(0.5**0.5, abs=0.1)
    assert max(between.pvalue, within.pvalue, both.pvalue) < 1e-5
    assert (between.n, within.n, both.n, both.subjects) == (40, 320, 320, 40)
    assert between.counts.sum() == 40 and both.given == () and not both.regions()
    assert "320 rows of 40 subjects" in repr(both)
    assert jm.independence_test(x, own + error, subject=WHO, variation="within").pvalue > 0.01


def test_curves_rings_and_labels_are_found(rng):
    x, noise = STUDY.table(WHO, 2, rng).T
    angle, labels = rng.uniform(0, 7, 320), rng.integers(3, size=320)
    for a, b in (
        (x, np.cos(3 * x) + noise / 4),
        (np.cos(angle), np.sin(angle) + noise / 10),
        (labels.astype(str), noise + 2 * (labels == 1)),
    ):
        assert jm.independence_test(a, b, subject=WHO).pvalue < 1e-4


def test_two_fixed_columns_get_the_ordinary_test_of_the_subjects(rng):
    x, noise = rng.normal(size=(2, 40))
    found, expected = (
        jm.independence_test(x[WHO], (x * x + noise)[WHO], subject=WHO),
        jm.independence_test(x, x * x + noise),
    )
    assert (found.n, found.pvalue, found.strength) == (40, expected.pvalue, expected.strength)
    within = jm.independence_test(x[WHO], noise[WHO], subject=WHO, variation="within")
    assert within.status == "constant"


def test_rows_labels_and_batches_play_no_part(visits, rng):
    found = jm.pairwise(visits, subject="who", given="t11", pvalue=True)
    mixed = visits.sample(frac=1, random_state=0).assign(who=lambda f: f.who.str[::-1])
    assert_same(jm.pairwise(mixed, subject="who", given="t11", pvalue=True), found, 2e-3)
    assert found["t2", "t1"].pvalue == pytest.approx(found.top(1).pvalue[0], rel=2e-3)
    assert set(found.n[found.y == "diagnosis"]) == {40}


def test_faults_are_named(visits):
    for options, message in (
        ({"variation": "within"}, "variation needs subject"),
        ({"subject": "who", "lags": 1, "variation": "within"}, "and no lags"),
        ({"subject": "who", "variation": "across"}, "variation must be one of"),
        ({"subject": "who", "given": "who"}, "both the subject and in given"),
        ({"subject": "diagnosis"}, "at least 3 subjects"),
        ({"subject": "who", "method": "paper"}, "subject needs method='calibrated'"),
    ):
        with pytest.raises(ValueError, match=message):
            jm.pairwise(visits, **options)
    with pytest.raises(ValueError, match="joint_test takes subject only with lags"):
        jm.joint_test(visits[["t0", "t1"]], subject=WHO)
    with pytest.warns(jm.JaxmritWarning, match="left out 8 rows with no value"):
        assert (
            jm.independence_test(visits.t0, visits.t1, subject=np.where(WHO, WHO, np.nan)).n == 312
        )


def test_a_checkpoint_knows_its_subjects(visits, tmp_path):
    found = jm.pairwise(visits, subject="who", checkpoint=tmp_path)
    assert_same(jm.pairwise(visits, subject="who", checkpoint=tmp_path), found, 0)
    with pytest.raises(ValueError, match="variation='both' then"):
        jm.pairwise(visits, subject="who", variation="within", checkpoint=tmp_path)
    with pytest.raises(ValueError, match="other data"):
        jm.pairwise(visits, given="who", checkpoint=tmp_path)


def _notes(*data, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        jm.pairwise(*data, **options)
    return [str(each.message) for each in caught if "--subject" in str(each.message)]


@pytest.mark.slow
def test_one_note_points_to_the_subject(visits, rng, tmp_path, capsys):
    numbers = visits.filter(regex=r"t\d")
    cells = anndata.AnnData(numbers.to_numpy(), visits[["who", "diagnosis"]].rename(str))
    for table in (visits, visits.set_index("who"), cells, numbers.assign(patient_id=WHO)):
        (said,) = _notes(table)
        assert "looks like an ID of 40 repeated subjects" in said
    cells.write_h5ad(tmp_path / "cells.h5ad")
    main(["pairs", str(tmp_path / "cells.h5ad"), "--target", "diagnosis"])
    assert capsys.readouterr().err.count("subject='who'") == 1
    (said,) = _notes(visits.drop(columns="diagnosis"), visits.diagnosis, given="who")
    assert "nothing to vary by" in said
    loose = numbers.sample(frac=1, random_state=0).assign(who=visits.who.to_numpy())
    assert not _notes(loose) and not _notes(numbers.assign(who=visits.who), given="who")


@pytest.mark.slow
def test_the_commands(visits, tmp_path, capsys):
    visits.to_csv(tmp_path / "visits.csv", index=False)

    def run(command, *flags):
        assert main([command, str(tmp_path / "visits.csv"), *flags, "--subject", "who"]) == 0
        return capsys.readouterr().out

    assert "(320 rows of 40 subjects): 1 found" in run("pairs", "--target", "diagnosis")
    assert "Nothing was found" in run("pairs", "--shuffled", "--report", str(tmp_path / "a.html"))
    assert "<dd>40, by who" in (tmp_path / "a.html").read_text()
    assert json.loads(run("test", "t1", "t2", "--json", "--variation", "between"))["n"] == 40
    assert ": 0 found" in run("differential", "--by", "diagnosis")


@pytest.mark.slow
def test_selection_and_networks(visits):
    chosen = jm.select(visits, "diagnosis", subject="who", subsamples=2)
    assert chosen.columns == ["t0"] and chosen.n.tolist() == [40] and chosen.given == ()
    network = jm.learn_network(visits, subject="who", subsamples=2)
    graph = jm.discover(visits, subject="who", alpha=0.001)
    for edges in (network.edges, graph.edges):
        assert {frozenset(e[:2]) for e in edges} == {
            frozenset(("t0", "diagnosis")),
            frozenset(("t1", "t2")),
        }
    assert not any(edge.settled for edge in network.edges)


def test_halves_and_shuffles_take_whole_subjects(rng):
    first, second = halves(np.arange(320), 2, 0, encode(WHO, None))
    assert first.size == second.size == 160 and not set(WHO[first]) & set(WHO[second])
    table = np.column_stack([WHO + rng.random(320) / 2, WHO])
    moved = shuffled.subjects_shuffled(table, WHO, rng).astype(int)
    assert (moved == moved[::8].repeat(8, 0)).all() and (moved != WHO[:, None]).mean() > 0.8


@pytest.mark.slow
def test_differences_between_groups_of_subjects(rng):
    table = STUDY._replace(drift=True).table(WHO, 64, rng)
    assert_holds(jm.differential(table, WHO % 2, subject=WHO))
    assert_holds(jm.differential(table, np.arange(320) % 8 < 4, subject=WHO))
    table = STUDY.table(WHO, 64, rng)
    table[:, 1] += WHO % 2 * table[:, 0]
    first = jm.differential(table, WHO % 2, subject=WHO).top(1)
    assert (first.x[0], first.y[0]) == (0, 1) and first.qvalue[0] < 0.05
    assert first.strength[0, 1] > 0.5 > first.strength[0, 0]
