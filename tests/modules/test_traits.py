"""Modules against traits."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import polars
import pytest

import jaxmrit as jm
from jaxmrit._cli.main import main
from tests.helpers import assert_same, most

WHO = np.arange(120) // 4


@pytest.fixture
def study(rng):
    factors, index = rng.normal(size=(120, 3)), pd.Index([f"m{k}" for k in range(120)], name="id")
    genes = np.repeat(factors, [10, 8, 6], axis=1) + 0.5 * rng.normal(size=(120, 24))
    traits = {"weight": factors[:, 1] ** 2 + 0.3 * rng.normal(size=120), "age": rng.random(120)}
    traits |= {"sex": rng.choice(["f", "m"], 120), "cage": WHO}
    return pd.DataFrame(genes, index).add_prefix("g"), pd.DataFrame(traits, index)


def test_each_score_meets_each_trait(study):
    genes, traits = study
    modules = jm.pairwise(genes).modules()
    found = modules.relate(traits[["weight", "age"]])
    assert found[found.qvalue <= 0.01].to_frame()[["x", "y"]].to_numpy().tolist() == [[1, "weight"]]
    assert_same(found, jm.pairwise(modules.scores(), traits[["weight", "age"]], pvalue=True))
    assert "3 modules against 2 variables" in found.methods() and "Louvain" in found.methods()
    design = {"given": traits["sex"], "subject": traits["cage"]}
    expected = jm.pairwise(modules.scores(), traits[["weight", "age"]], pvalue=True, **design)
    assert_same(modules.relate(traits, given="sex", subject="cage"), expected)
    assert_same(modules.relate(traits.iloc[:, :2], **design), expected)
    assert modules.relate(traits["weight"].to_numpy()).pvalue[1] == found.pvalue[2]


@pytest.mark.parametrize("kind", [pd.DataFrame, pd.DataFrame.reset_index, anndata.AnnData])
@pytest.mark.filterwarnings("ignore:skipped column 'id'")
def test_rows_are_matched_by_id(study, kind):
    genes, traits = study
    modules = jm.pairwise(kind(genes)).modules()
    expected = jm.pairwise(modules.scores()[5:], traits[5:][["weight", "age"]], pvalue=True)
    sheet = pd.concat([traits[5:], traits[:9].add_prefix("new", axis=0)]).sample(
        frac=1, random_state=0
    )
    with pytest.warns(jm.JaxmritWarning, match="matched 115 samples"):
        found = modules.relate(sheet[["weight", "age"]].rename_axis("mouse").reset_index())
    assert_same(found, expected, 1e-3)


@pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")
def test_labelled_traits_are_never_taken_by_position(study):
    genes, weight = study[0], study[1][["weight"]]
    numbers = np.arange(1, 121)
    for screened, traits in (
        (genes.set_axis(numbers), weight.set_axis(numbers)[::-1]),
        (genes, {"weight": weight["weight"][::-1]}),
        (genes, polars.from_pandas(weight[::-1].reset_index())),
        (
            genes.reset_index(drop=True).assign(mouse=numbers),
            weight.assign(mouse=numbers)[::-1].reset_index(drop=True),
        ),
    ):
        assert jm.pairwise(screened).modules().relate(traits).pvalue[1] < 1e-9
    with pytest.raises(ValueError, match="in different rows"):
        jm.pairwise(genes.to_numpy()).modules().relate(weight.reset_index(drop=True)[::-1])


def test_the_false_discovery_rate_is_the_screens(study, tmp_path, capsys):
    genes, traits = study
    genes.join(traits[["weight", "age"]]).to_csv(path := tmp_path / "both.csv")
    flags = "--traits weight age --fdr 0.01 --fdr-method by --methods"
    assert main(["pairs", str(path), *flags.split()]) == 0
    assert capsys.readouterr().out.count("rate of 0.01, by the procedure of Benjamini and Yek") == 2


def test_the_screens_design_still_applies(study, rng):
    genes = study[0] + 2 * np.repeat(rng.normal(size=(30, 3))[WHO], [10, 8, 6], axis=1)
    made_up = pd.DataFrame(rng.normal(size=(30, 40))[WHO], genes.index)
    modules = jm.pairwise(genes, subject=WHO, given=study[1]["sex"], pvalue=True).modules()
    found = modules.relate(made_up[::-1])
    assert set(found.n) == {30} and (found.pvalue <= 0.05).sum() <= most(len(found), 0.05)
    assert found[0].given == modules.relate(made_up, given="sex")[0].given == ("sex",)
    series = jm.pairwise(study[0], lags=1).modules()
    assert set(series.relate(study[1]["age"]).n) == {118}
    with pytest.raises(ValueError, match="every row of the screen, in its order"):
        series.relate(study[1]["age"][::-1])


def test_what_cannot_be_related(study):
    genes, traits = study
    modules = jm.pairwise(genes).modules()
    with pytest.raises(TypeError, match="must hold values"):
        modules.relate(["weight"])
    for values, given, error in (
        (traits["age"].to_numpy()[1:], None, "119 rows"),
        (traits.add_prefix("x-y", axis=0), None, "no ID"),
        (traits, "sx", "did you mean 'sex'"),
    ):
        with pytest.raises(ValueError, match=error):
            modules.relate(values, given=given)
    with pytest.warns(jm.JaxmritWarning, match="may be part of a score"):
        modules.relate(genes["g0"])


def test_the_commands(study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    genes, traits = study
    genes.T.to_csv("genes.csv")
    traits[::-1].to_csv("traits.csv")
    genes.join(traits[["weight", "age"]]).to_csv("both.csv")
    expected = jm.pairwise(genes).modules().relate(traits[["weight", "age"]])
    for line in (
        "pairs genes.csv --meta traits.csv --save run.jaxmrit --modules m.csv",
        "show run.jaxmrit --meta traits.csv",
        "pairs both.csv",
    ):
        assert (
            main([*line.split(), "--traits", "weight,age", "--out", "t.csv", "--fdr", "0.01"]) == 0
        )
        *_, header, row, _, summary = capsys.readouterr().out.splitlines()
        assert header.startswith("module") and row.split()[:3:2] == ["1", "weight"]
        assert summary.startswith("Tested 3 modules against 2 traits: 1 found at FDR 0.01")
        np.testing.assert_allclose(pd.read_csv("t.csv").pvalue, expected.pvalue, rtol=0.01)
        Path("t.csv").unlink()
    assert len(pd.read_csv("m.csv")) == 24


def test_the_shuffled_check_keeps_the_modules(study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    genes, traits = study
    genes.join(traits[["weight", "age"]]).to_csv("both.csv")
    flags = "--traits weight age --shuffled --out t.csv --report r.html"
    assert main(["pairs", "both.csv", *flags.split()]) == 0
    out = capsys.readouterr().out
    assert "Tested 3 modules against 2 traits: 0 found" in out and "Nothing was found" in out
    assert pd.read_csv("t.csv").pvalue.min() > 0.001
    assert "This is a check" in Path("r.html").read_text("utf-8")
