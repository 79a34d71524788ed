"""Layouts of surveys, genomics and laboratories, and the labels in them."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from jaxmrit._cli.main import main
from jaxmrit._files.scales import natural_order

pytestmark = pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")

AGREE = ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly agree"]
COUNTS = pd.DataFrame(
    np.random.default_rng(0).poisson(30, (5, 12)),
    [f"gene{k}" for k in range(5)],
    [f"s{k}" for k in range(12)],
)


def read(text, **options):
    return jm.read_table(io.StringIO(text), **options)


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("answers", [AGREE, [1, 2, 3, 4, 5]], ids=["words", "numbers"])
def test_questions_under_the_header_are_no_respondents(answers, rng):
    top = [["Q1", "Q2"], ["Is it useful?", "Is it cheap?"], ["{ImportId:QID1}", "{ImportId:QID2}"]]
    with pytest.warns(jm.JaxmritWarning, match="2 more line"):
        frame = read(lines([*top, *rng.choice(answers, (40, 2))]))
    assert (list(frame), len(frame), frame["Q1"].nunique()) == (["Q1", "Q2"], 40, 5)


def test_a_question_over_several_columns_and_a_tick_box(rng):
    body = [[a, b, "Bus" if a > 2 else ""] for a, b in rng.integers(1, 6, (30, 2))]
    frame = read(lines([["Rate", "", "Travel"], ["food", "room", "Bus"], *body]))
    assert list(frame) == ["Rate food", "Rate room", "Travel"]
    assert frame["Travel"].tolist() == [row[0] > 2 for row in body]


def test_annotation_columns_are_no_samples():
    about = pd.DataFrame({"Chr": "chr1", "Start": 100 * np.arange(5), "depth": 7}, COUNTS.index)
    text = pd.concat([about, COUNTS], axis=1).to_csv(sep="\t", index_label="Geneid")
    with pytest.warns(jm.JaxmritWarning, match="'Chr', 'Start', which describe"):
        assert read(text, transpose=True).shape == (13, 5)
    np.testing.assert_array_equal(read(text, transpose=True, exclude="depth"), COUNTS.T)
    assert read(text, transpose=True, exclude=["depth", "gene0"], keep="Start").shape == (13, 4)


@pytest.mark.parametrize("label", ["entrez", False], ids=["full header", "short header"])
def test_numbers_name_the_variables(label):
    text = COUNTS.set_axis([7157, 4609, 672, 1956, 348]).to_csv(index_label=label)
    with pytest.warns(jm.JaxmritWarning) as notes:
        frame = read(text, transpose=True)
    assert list(frame) == ["7157", "4609", "672", "1956", "348"]
    np.testing.assert_array_equal(frame, COUNTS.T)
    assert sum("--no-header" in str(each.message) for each in notes) == 1


def test_censored_values_rank_past_their_bound():
    with pytest.warns(jm.JaxmritWarning, match="bounds like"):
        frame = read("lead,children\n0.5,5\n<0.5,5+\n2.25,0\n>40,2\n40,1\n")
    assert frame["lead"].rank().tolist() == [2, 1, 3, 5, 4]
    assert frame["children"].rank().tolist() == [4, 5, 1, 3, 2]


def test_mixed_units_are_refused():
    cells = [f"{k + 0.5} {'cm' if k == 9 else 'mm'}" for k in range(30)]
    with pytest.raises(ValueError, match="one unit"):
        read(lines([["size", "k"], *zip(cells, [1, 2] * 15, strict=True)]))


def test_case_that_carries_meaning_is_kept():
    with pytest.warns(jm.JaxmritWarning, match="kept apart"):
        assert read("genotype,k\n" + "AA,1\nAa,2\naa,4\n" * 4)["genotype"].nunique() == 3


@pytest.mark.parametrize(
    "scale",
    [
        AGREE,
        ["Very dissatisfied", "Somewhat dissatisfied", "Neutral", "Very satisfied"],
        ["Never", "Rarely", "Sometimes", "Always"],
        ["1 - none", "2 - some", "10 - all"],
        ["Under 18", "18-24", "25 to 64", "65+"],
        ["Less than $9,999", "$10,000 - $49,999", "$50,000 or more"],
        ["very low", "low", "medium", "high"],
    ],
    ids=lambda scale: scale[0],
)
def test_scales_are_ordered(scale, rng):
    text = pd.DataFrame({"q": rng.permutation(scale * 6), "k": 1.5}).to_csv(index=False)
    with pytest.warns(jm.JaxmritWarning, match="as ordered"):
        column = read(text)["q"]
    assert column.cat.ordered and column.cat.categories.tolist() == scale
    assert not read(text, categorical="q")["q"].cat.ordered


@pytest.mark.parametrize(
    "labels", [["red", "green", "blue"], ["agree", "disagree", "refused"], ["M", "F", "X"]]
)
def test_other_labels_have_no_order(labels):
    assert natural_order(labels) is None


def test_a_stated_order(tmp_path, capsys):
    text = "cut,price\n" + "".join(f"{c},{k}.5\n" for k, c in enumerate(np.repeat(list("zam"), 9)))
    assert read(text, order={"cut": list("zam")})["cut"].cat.codes.is_monotonic_increasing
    with pytest.raises(ValueError, match="leaves out 'm'"):
        read(text, order={"cut": ["z", "a"]})
    (path := tmp_path / "t.csv").write_text(text)
    assert main(["pairs", str(path), "--out", "-", "--order", "cut", "m", "a", "z"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["trend"][0] < -0.9


def test_a_missing_number_matches_by_value():
    assert read("a,b\n1.5,1\n-999.0,2\n2.5,-999\n", na="-999").count().tolist() == [2, 2]


def test_rates_are_ordered_by_how_often():
    rates = ["never", "5-6 times a year", "1-2 times a month", "3-4 per week", "1-2/day"]
    assert natural_order(sorted(rates)) == rates


def test_a_numbered_refusal_is_no_step_of_a_scale():
    text = "q,k\n" + "1 - Agree,1\n2 - Unsure,2\n3 - Disagree,1\n8 - Don't know,3\n" * 5
    with pytest.warns(jm.JaxmritWarning, match="but for"):
        assert read(text)["q"].dtype != "category"
    assert read(text, na="8 - Don't know")["q"].cat.ordered


def test_ticks_genotypes_and_rows_of_statistics():
    body = [[f"p{k}", 1 if k % 2 else "", ["0/0", "0/1", "./."][k % 3], k / 4] for k in range(12)]
    frame = read(
        lines([["who", "bus", "snp", "x"], *body, ["Mean", "", "", 1.4], ["SD", "", "", 1]])
    )
    assert (len(frame), frame["bus"].sum(), frame["snp"].count()) == (12, 6, 8)


def test_a_note_on_a_transposed_table_counts_fields():
    text = COUNTS.assign(Total=COUNTS.sum(axis=1)).to_csv()
    with pytest.warns(jm.JaxmritWarning, match="skipped the fields from 14 on"):
        assert read(text, transpose=True).shape == (12, 5)
