import io
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import jaxmrit as jm
from jaxmrit._base.atomic import atomic_write
from jaxmrit._cli.main import main
from tests.helpers import assert_same

PROGRAM = [sys.executable, "-m", "jaxmrit"]


@pytest.fixture
def frame(rng):
    a, e, f = rng.normal(size=(3, 150))
    group = rng.choice(["u", "v"], 150)
    return pd.DataFrame({"a": a, "=cmd": a * a + 0.3 * e, "noise": f, "group": group, "flat": 1})


@pytest.fixture
def cli(frame, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("in.csv", index_label="row")

    def run(line, expected=0):
        code = main(line.split())
        out, err = capsys.readouterr()
        assert code == expected, err
        return out, err

    return run


def test_pairs(cli):
    out, err = cli("pairs in.csv --top 2")
    header, first, second, _, summary = out.splitlines()
    assert first.split()[:2] == ["a", "=cmd"] and len(header) == len(first) == len(second)
    assert header.split()[-5:] == ["pvalue", "qvalue", "n", "strength", "trend"]
    assert summary.startswith("Tested 6 pairs of 5 columns (150 rows): 1 found at FDR 0.05")
    assert summary.endswith("skipped 4 pairs (constant), 1 column (row).")
    assert "left out column 'row'" in err and "ran on " in err and "\r" not in err


def test_sort_and_no_pvalue(cli, frame):
    frame.assign(noise=frame.noise - frame.a).to_csv("in.csv")
    for field, partner in (("trend", "noise"), ("no-trend", "=cmd")):
        assert (
            cli(f"pairs in.csv --sort {field} --fdr 0.05")[0].splitlines()[1].split()[1] == partner
        )
    assert "with evidence of dependence" in cli("pairs in.csv --no-pvalue")[0]


def test_awkward_names_and_whole_numbers_come_back_from_csv(cli, frame):
    names = ['a,"b"', "t\tab", "\u00e9"]
    frame.iloc[:, 2:].set_axis(names, axis=1).to_parquet("in.parquet")
    cli("pairs in.parquet --out out.csv")
    written = pd.read_csv("out.csv")
    assert (written.x[0], written.y[1]) == (names[0], names[2])
    assert (written.strength.dtype, written.confounded.dtype, written.n.dtype) == (float, bool, int)


def test_fdr_target_and_given(cli):
    out, _ = cli("pairs in.csv --fdr 0.001 --target a --given group --exclude flat")
    assert "qvalue" in out and "given group: 1 found at FDR 0.001" in out
    assert [line.split()[:2] for line in out.splitlines()[1:-2]] == [["=cmd", "a"]]


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.parquet", "out.json", "-"])
def test_out_streams_every_pair(cli, frame, name, monkeypatch):
    monkeypatch.setattr("jaxmrit._cli.listing._ROWS_AT_ONCE", 3)
    out, _ = cli(f"pairs in.csv --top 1 --fdr 0.05 --out {name}")
    expected = jm.pairwise(frame, pvalue=True).to_frame()
    if name == "out.parquet":
        written = pd.read_parquet(name)
        assert pyarrow.parquet.read_schema(name).metadata[b"jaxmrit_format_version"] == b"1"
    elif name == "out.json":
        with open(name) as file:
            written = pd.DataFrame(json.load(file))
        assert (written.pop("format_version") == 1).all()
    else:
        written = pd.read_csv(
            io.StringIO(out) if name == "-" else name, sep="\t" if "tsv" in name else ","
        )
        expected = expected.replace("=cmd", "'=cmd")
    assert list(written) == list(expected)
    assert_same(written, expected)
    assert set(os.listdir()) == {"in.csv", name} - {"-"}


def test_test(cli, frame):
    out, _ = cli("test in.csv a =cmd")
    assert out.startswith("a vs =cmd: dependent") and "\ncrowded " in out
    record = json.loads(cli("test in.csv a noise --given group --json --plot p.svg")[0])
    expected = jm.independence_test(frame.a, frame.noise, frame.group)
    assert (record["pvalue"], record["counts"]) == (expected.pvalue, expected.counts.tolist())
    assert os.path.getsize("p.svg") > 5000
    assert json.loads(cli("test in.csv a row --no-pvalue --json")[0])["pvalue"] is None


def test_network(cli):
    out, _ = cli("network in.csv --tiers noise,=cmd a --subsamples 2 --plot n.svg --out -")
    header, edge = out.splitlines()[:2]
    assert header.endswith("strength,given,edge_stability,arrow_stability")
    assert edge.startswith("'=cmd,a,True")
    assert "noise  ->  a" in cli("graph in.csv --required noise a --forbidden a =cmd")[0]


def test_a_network_with_lags(cli, rng):
    rain, river = rng.normal(size=(2, 300))
    river[2:] += 2 * np.abs(rain[:-2])
    frame = pd.DataFrame({"day": np.arange(300), "rain": rain, "river": river})
    frame.sample(frac=1, random_state=0).to_csv("days.csv", index=False)
    out, _ = cli("network days.csv --lags 2 --time day --out -")
    assert [line.split(",")[:3] for line in out.splitlines()[1:]] == [
        ["rain[t-2]", "river", "True"]
    ]


def test_graph(cli):
    out, _ = cli("graph in.csv --alpha 0.001 --out g.dot --plot g.png")
    assert out.splitlines()[2].split()[:3] == ["a", "--", "=cmd"]
    with open("g.dot") as file:
        assert '"a" -> "=cmd" [dir=none' in file.read()
    assert cli("graph in.csv --alpha 0.001 --out -")[0].splitlines()[1].startswith("a,'=cmd,False")
    assert cli("graph in.csv --columns noise flat --out -")[0].count("\n") == 1


@pytest.mark.parametrize("kind", ["heatmap", "gallery", "spearman"])
def test_plots(cli, kind):
    cli(f"pairs in.csv --top 2 --plot p.png --plot-kind {kind}")
    with open("p.png", "rb") as file:
        assert file.read(4) == b"\x89PNG"


def test_progress_when_asked(cli):
    assert "100%" in cli("pairs in.csv --progress")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pairs absent.csv", "absent.csv: No such file"),
        ("pairs .", "directory"),
        (f"pairs {os.devnull}", "empty"),
        ("pairs in.csv --out no/such/folder.csv", "cannot be written"),
        ("pairs in.csv --out in.csv", "is the input file"),
        ("pairs in.csv --plot p.doc", "must end in"),
        ("pairs in.csv --fdr 5", "--fdr must be"),
        ("pairs in.csv --top many", "--top"),
        ("pairs in.csv --columns a", "fewer than two columns"),
        ("pairs in.csv --target nois", "did you mean 'noise'"),
        ("pairs in.csv --checkpoint in.csv", "is a file"),
        ("pairs in.csv --devices 999", "devices must be"),
        ("test in.csv a b", "unknown column 'b'"),
        ("test in.csv a noise --given a", "both tested and in --given"),
        ("graph in.csv --alpha 0", "alpha"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_bad_input_exits_2_with_one_line(cli, line, message):
    out, err = cli(line, expected=2)
    assert out == "" and err.count("\n") == 1 and message in err


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_help_imports_nothing_heavy(python):
    script = """
import sys, contextlib
from jaxmrit._cli.main import main
with contextlib.suppress(SystemExit):
    main(["pairs", "--help"])
print({"jax", "numpy", "pandas"} & set(sys.modules))
"""
    out = python(script)
    assert "--fdr" in out and out.endswith("set()\n")


def test_faults_in_the_arguments_are_answered_without_jax(python, tmp_path):
    (tmp_path / "t.csv").write_text("a,b,c\n" + "1,2,3\n2,1,5\n4,7,1\n" * 5)
    shared = ["--candidates 0", "--prior 2", "--unknown", "--memory-limit much", "--time a"]
    own = {
        "pairs": ["--top 0", "--fdr 2", "--report r.txt", "--fdr 0.1 --no-pvalue", "--given z"],
        "test": ["a z", "a b --plot p.txt"],
        "select": ["", "z", "a --max-columns 0", "a --subsamples -1", "a --alpha 1"],
        "differential": ["", "--by z", "--by a --out o.txt"],
        "graph": ["--max-given -1", "--out o.txt"],
        "network": ["--max-parents 13", "--alpha 0", "--columns z"],
    }
    needed = {"test": "a b", "select": "a", "differential": "--by a"}
    lines = ["demo --seed -1", "demo --table t.txt"]
    for name, faults in own.items():
        lines += [f"{name} t.csv {each}" for each in faults]
        lines += [f"{name} t.csv {needed.get(name, '')} {each}" for each in shared]
        lines += [f"{name} absent.csv {needed.get(name, '')}"]
    script = f"""
import os, sys
from jaxmrit._cli.main import main
os.chdir({str(tmp_path)!r})
for line in {lines}:
    if main(line.split()) != 2 or "jax" in sys.modules:
        sys.exit(print(line))
"""
    assert python(script) == ""


@pytest.mark.slow
def test_the_demo_needs_no_extra_and_others_name_theirs(python, child_environment):
    script = """
import os, sys
del os.environ["JAX_COMPILATION_CACHE_DIR"]
os.environ.pop("JAXMRIT_CACHE", None)
sys.modules.update(dict.fromkeys(["pandas", "matplotlib", "tqdm", "networkx", "distributed"]))
from jaxmrit._cli.main import main
from jaxmrit._cli.main import run
sys.stderr, sys.argv = sys.stdout, ["jaxmrit", "demo"]
try:
    run()
except SystemExit:
    main(["pairs", "any.csv"])
"""
    out = python(script)
    assert "jaxmrit[io]" in out and "jaxmrit finds 8 of 8" in out
    assert out.count("missed") >= 4
    assert os.listdir(os.path.join(child_environment["XDG_CACHE_HOME"], "jaxmrit"))


@pytest.mark.slow
def test_standard_input_into_a_closed_pipe(frame, child_environment):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*PROGRAM, "pairs", "-"], env=child_environment, **pipes) as process:
        process.stdout.close()
        process.stdin.write(frame.drop(columns="group").to_csv(index=False).encode())
        process.stdin.close()
        errors = process.stderr.read().decode()
    assert process.returncode == 141
    assert errors.startswith("ran on") and errors.count("\n") == 1


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes(tmp_path, rng, child_environment, how):
    table = rng.normal(size=(60, 400))
    np.save(tmp_path / "wide.npy", table)
    # A shell without job control starts its background jobs with SIGINT ignored.
    start = "import signal as s, runpy; s.signal(s.SIGINT, s.default_int_handler); "
    command = [sys.executable, "-c", start + "runpy.run_module('jaxmrit', run_name='__main__')"]
    command += ["pairs", "wide.npy", "--checkpoint", "saved", "--out", "out.parquet"]
    settings = {"env": child_environment, "cwd": tmp_path, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **settings) as process:
        while process.poll() is None and not list(tmp_path.glob("saved/block-*.npz")):
            time.sleep(0.005)
        process.send_signal(how)
        errors = process.stderr.read()
    if how == signal.SIGINT:
        assert (process.returncode, errors) == (130, "jaxmrit: interrupted\n")
    assert 0 < len(list(tmp_path.glob("saved/block-*.npz"))) < 28
    assert {path.name for path in tmp_path.iterdir()} == {"wide.npy", "saved"}
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **settings)
    resumed = pd.read_parquet(tmp_path / "out.parquet")["log_bayes_factor"]
    np.testing.assert_allclose(resumed, jm.pairwise(table).log_bayes_factor, atol=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("rows", "stack"), [(600_000, 0), (100, 2**30)], ids=["array", "thread"])
def test_running_out_of_memory_is_one_line(python, tmp_path, rows, stack):
    """The process is left 1 GiB. A long regression on 12 conditions fails at an array of half of
    that, so there is still room for the small allocations whose failure would abort it."""
    path = tmp_path / "long.npy"
    np.save(path, np.random.default_rng(0).normal(size=(rows, 14)).astype("f4"))
    script = f"""
import resource, sys, threading, jaxmrit as jm
from jaxmrit._cli.main import main
names = [str(name) for name in jm.read_table({str(path)!r})]
jm.independence_test(range(9), range(9))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, resource.RLIM_INFINITY))
threading.stack_size({stack})
sys.stderr = sys.stdout
print(main(["test", {str(path)!r}, *names[:2], "--given", *names[2:]]))
"""
    *_, line, code = python(script, JAX_PLATFORMS="cpu", MALLOC_ARENA_MAX="1").splitlines()
    assert "error: ran out of memory" in line and code == "2"
