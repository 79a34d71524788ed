"""A result that is saved comes back whole, and `jaxmrit show` answers from it."""

import datetime
import enum
import json
import re
import shutil
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import jaxmrit as jm
from jaxmrit._cli.main import main
from jaxmrit._files.tagged import Tagger, untagged
from jaxmrit._pairwise.result import FIELDS
from tests.helpers import arithmetic_table, mixed_table

pytestmark = pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")
FIXTURES = Path(__file__).parent.parent / "fixtures"


@pytest.fixture
def frame(rng):
    frame = pd.DataFrame(mixed_table(rng)).add_prefix("c").rename(lambda row: f"s{row}")
    frame.iloc[:, 12:] += 2 * rng.normal(size=(120, 2)).repeat(6, axis=1)
    return frame.assign(group=rng.choice(["u", "v"], 120), name=frame.index)


def again(result, tmp_path):
    result.save(path := tmp_path / "run.jaxmrit")
    return jm.load(path)


def assert_equal(found, expected):
    assert type(found) is type(expected) and repr(found) == repr(expected)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), check_exact=True)
    for name in ("skipped", "matrix_labels"):
        assert getattr(found, name) == getattr(expected, name)
    assert found.methods() == expected.methods()
    assert repr(found[0]) == repr(expected[0])


WHO = np.arange(120) // 4
SCREENS = {
    "plain": lambda t: jm.pairwise(t, pvalue=True, fdr_method="by"),
    "no p-values": lambda t: jm.pairwise(t, prior=0.9),
    "ranked": lambda t: jm.pairwise(t, pvalue=True).top(7, by="no_trend"),
    "two tables": lambda t: jm.pairwise(t.iloc[:, :3], t.iloc[:, 3:6], pvalue=True),
    "listed": lambda t: jm.pairwise(t, pairs=[("c1", "c0"), ("c2", "c4")], given="group"),
    "subjects": lambda t: jm.pairwise(t.iloc[:, :3], subject=WHO, variation="within"),
    "series": lambda t: jm.pairwise(t.iloc[:, :3], subject=WHO, lags=1),
    "sparse": lambda t: jm.pairwise(scipy.sparse.csr_array(t.iloc[:, :4].clip(0).round())),
    "shares": lambda t: jm.pairwise(
        np.exp(t.iloc[:, 6:18] + np.r_[3, 3, [0] * 10]), compositional=True
    ),
    "rowwise": lambda t: jm.rowwise(t.iloc[:, :2].T.to_numpy(), t.iloc[:, 2:4].T.to_numpy()),
    "differences": lambda t: jm.differential(t.iloc[:, :4], t.group),
    "traits": lambda t: jm.pairwise(t.iloc[:, 6:24]).modules().relate(t[["c0", "c1"]]),
}


@pytest.mark.parametrize("name", SCREENS)
def test_every_field_comes_back(frame, tmp_path, name):
    result = SCREENS[name](frame)
    assert_equal(loaded := again(result, tmp_path), result)
    assert_equal(again(loaded, tmp_path), result)


def test_modules_and_the_report_come_back(frame, tmp_path):
    result = jm.pairwise(frame, neighbors=3, pvalue=True)
    loaded = again(result, tmp_path)
    assert loaded.modules().labels == result.modules().labels and len(result.modules()) > 1
    for name, each in (("a.html", result), ("b.html", loaded)):
        each.report(tmp_path / name)
    assert (tmp_path / "a.html").read_text() == (tmp_path / "b.html").read_text()
    assert len(again(result[:0], tmp_path)) == 0


def test_names_and_labels_keep_their_types(rng, tmp_path):
    values = [
        *(None, True, 2**70, 0.1, "\ud800", b"\xff", ("a", (1, 2.0)), np.float32(0.1)),
        Decimal("1.10"),
        *(datetime.date(2020, 1, 2), datetime.time(3), datetime.timedelta(1, 2, 3)),
        *(datetime.datetime(2020, 1, 2, tzinfo=datetime.UTC), np.datetime64("2020-03")),
        *(pd.Timestamp("2020", tz="Europe/Oslo"), pd.Timedelta(5), pd.Period("2020Q2")),
        pd.Interval(0.5, 2.0),
    ]  # fmt: skip
    for value in values:
        found = untagged(json.loads(json.dumps(Tagger()(value))))
        assert found == value and type(found) is type(value)
    table = pd.DataFrame(
        {("a", 1): pd.cut(rng.normal(size=120), 3), ("b", 2): rng.normal(size=120)}
    )
    result = jm.pairwise(table)
    assert again(result, tmp_path)[("a", 1), ("b", 2)].x_levels == result[0].x_levels
    with pytest.warns(jm.JaxmritWarning, match="saved as text"):
        odd = jm.pairwise(table.set_axis(list(enum.Enum("Odd", "a b")), axis=1))
        assert again(odd, tmp_path).x[0] == "Odd.a"


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_a_damaged_or_later_file_is_an_error(frame, tmp_path):
    jm.pairwise(frame, pvalue=True).save(path := tmp_path / "run.jaxmrit")
    whole = path.read_bytes()
    flipped = (
        whole[:k] + bytes([whole[k] ^ 255]) + whole[k + 1 :] for k in (99, len(whole) - 5000)
    )
    for content in (whole[:0], whole[:1], whole[:999], whole[:-1], *flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"run\.jaxmrit is truncated or damaged"):
            jm.load(path)
    path.write_bytes(whole)
    with pytest.raises(ValueError, match="it is a saved result"):
        jm.read_table(path)
    later = json.dumps({"format": "jaxmrit-result", "version": 2})
    rewritten(path, lambda members: members.update({"jaxmrit.json": later}))
    with pytest.raises(ValueError, match="format version 2, from a later release"):
        jm.load(path)
    for write in (frame.to_csv, frame.to_pickle, lambda p: frame.to_csv(p, compression="zip")):
        write(path)
        with pytest.raises(ValueError, match="is not a saved result"):
            jm.load(path)


def test_no_pickle_is_read(frame, tmp_path):
    jm.pairwise(frame).save(path := tmp_path / "run.jaxmrit")
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    pickled = {"pairs/000000.npy": (tmp_path / "objects.npy").read_bytes()}
    rewritten(path, lambda members: members.update(pickled))
    with pytest.raises(ValueError, match=r"damaged.*allow_pickle=False"):
        jm.load(path)


def test_a_failed_save_keeps_the_old_file(frame, tmp_path, monkeypatch):
    (result := jm.pairwise(frame)).save(path := tmp_path / "run.jaxmrit")
    monkeypatch.setattr(np, "save", None)
    with pytest.raises(TypeError):
        result[:3].save(path)
    assert len(jm.load(path)) == len(result) and list(tmp_path.iterdir()) == [path]
    with pytest.raises(ValueError, match=r"end it in \.jaxmrit"):
        result.save(tmp_path / "pairs.csv")


def test_format_1_opens_whole():
    found, table = jm.load(FIXTURES / "result-1.jaxmrit"), arithmetic_table()
    expected = pd.read_csv(FIXTURES / "result-1.csv", float_precision="round_trip")
    assert list(expected) == list(FIELDS[: expected.shape[1]])
    pd.testing.assert_frame_equal(found.to_frame()[list(expected)], expected, check_exact=True)
    np.testing.assert_array_equal(found["a", "d"].counts, jm.pairwise(table)["a", "d"].counts)
    assert "jaxmrit 0.1.0" in found.methods()


@pytest.fixture
def cli(frame, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.drop(columns="name").to_csv("in.csv", index_label="id")

    def run(line, expected=0):
        code = main(line.split())
        out, err = capsys.readouterr()
        assert code == expected, err
        return out, err

    return run


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--top 3 --sort no_trend --fdr 0.001 --methods",
        "--out o.csv",
        "--neighbors 2 --out o.tsv --modules m.csv --graph g.graphml --report r.html",
        "--sort directness --plot p.png",
    ],
)
def test_show_gives_what_pairs_would(cli, flags):
    def outputs(line):
        files = [Path(word) for word in flags.split() if word[1:2] == "." and word[0].isalpha()]
        out, err = cli(f"{line} {flags}")
        # A report also has the command that gives the rest.
        contents = [re.sub(rb'"rest":.*', b"", path.read_bytes()) for path in files]
        found = out, "left out column 'id'" in err, contents
        return [found, *map(Path.unlink, files)]

    cli("pairs in.csv --top 1 --fdr 0.2 --save run.jaxmrit")
    expected = outputs("pairs in.csv --fdr 0.2" if "--fdr" not in flags else "pairs in.csv")
    Path("in.csv").unlink()
    assert (
        outputs("show run.jaxmrit --fdr 0.2" if "--fdr" not in flags else "show run.jaxmrit")
        == expected
    )


def test_filters_keep_the_screens_qvalues(cli):
    cli("pairs in.csv --save run.jaxmrit --out all.csv")
    every = pd.read_csv("all.csv")
    for flags, wanted in {
        "--target c1": (every.x == "c1") | (every.y == "c1"),
        "--columns c0,c1,c2 --exclude c2": (every.x == "c0") & (every.y == "c1"),
        "--target c2 --columns c0 c3": (every.x + every.y).isin(["c0c2", "c2c3"]),
    }.items():
        _, err = cli(f"show run.jaxmrit {flags} --out some.csv")
        assert pd.read_csv("some.csv").equals(every[wanted].reset_index(drop=True))
        assert f"leave {wanted.sum()} pair" in err
    assert "did you mean 'group'" in cli("show run.jaxmrit --target gruop", 2)[1]


def test_show_takes_differences_and_refuses_what_it_cannot_do(cli):
    out, _ = cli("differential in.csv --by group --columns c0 c1 c2 --save d.jaxmrit --out a.csv")
    assert cli("show d.jaxmrit --out b.csv")[0] == out
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    cli("pairs in.csv --no-pvalue --target c0 --save t.jaxmrit")
    shutil.copy("t.jaxmrit", "cut.jaxmrit")
    with open("cut.jaxmrit", "r+b") as file:
        file.truncate(2000)
    for line, error in {
        "show d.jaxmrit --modules m.csv": "--modules is not for",
        "show t.jaxmrit --fdr 0.1": "saved without them",
        "show t.jaxmrit --modules m.csv": "within one table",
        "show cut.jaxmrit": "truncated",
        "show in.csv": "not a saved result",
        "show none.jaxmrit": "No such file",
        "pairs in.csv --save out.csv": ".jaxmrit",
        "pairs in.csv --save nowhere/run.jaxmrit": "cannot be written",
    }.items():
        (said,) = cli(line, 2)[1].splitlines()
        assert error in said


@pytest.mark.slow
def test_a_screen_that_left_searches_out(rng, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("jaxmrit._screening.sieve.FEWEST_PAIRS", 64)
    table = rng.normal(size=(100, 1)) + rng.normal(size=(100, 300))
    result, exact = (jm.pairwise(table, top=5, pvalue=True, exhaustive=k) for k in (False, True))
    assert result._kept.origin.doubt.under > 0
    np.testing.assert_allclose(again(result, tmp_path).qvalue, exact.qvalue, rtol=0.01)
    assert main(["show", str(tmp_path / "run.jaxmrit"), "--fdr", "1e-6"]) == 0
    count = exact._kept.origin.family().discoveries(1e-6)
    assert f" {count:,} found at FDR 1e-06" in capsys.readouterr().out


def test_the_methods_say_what_was_done(frame, rng):
    counts = pd.DataFrame(rng.poisson(np.geomspace(0.01, 50, 20), (120, 20)), frame.index)
    chosen = {"given": frame.group, "subject": WHO, "depth": True, "min_present": 0.2, "seed": 7}
    text = jm.pairwise(counts, frame.c4, pvalue=True, fdr_method="by", **chosen).top(1).methods()
    for words in (
        *("13 variables against c4", "120 samples of 30 subjects", f"jaxmrit {jm.__version__}"),
        *("Margaritis and Thrun (2001)", "conditional on group and depth", "under 24 rows (7 in"),
        *("pair by pair", "Benjamini and Yekutieli", "found 0 pairs", "seed was 7", "noted: (1)"),
    ):
        assert words in text
    changed = frame.assign(c0=frame.c0.mask(frame.index == "s0", 0))
    plain, same, other = (
        jm.pairwise(t, prior=0.9).methods() for t in (frame, frame.copy(), changed)
    )
    assert plain == same != other and "\n" not in plain
    assert "prior to 0.9" in plain and "No p-values" in plain and "conditional" not in plain


def test_the_rows_that_a_condition_costs_are_stated(tmp_path, capsys, rng):
    who = np.arange(120) // 4
    table = {"who": who, "a": rng.normal(size=120), "ill": who % 2}
    table["age"] = np.where(who < 6, np.nan, rng.random(30)[who])
    pd.DataFrame(table).to_csv(path := tmp_path / "in.csv", index=False)
    assert main(["pairs", str(path), "--subject", "who", "--given", "age", "--methods"]) == 0
    out = capsys.readouterr().out
    assert "(120 rows of 30 subjects) given age, known for 96 rows of 24 subjects:" in out
    assert "conditional on age, known for 96 samples of 24 subjects." in out
    assert "tested only between subjects" in out
