"""What is written stays text, and a write that fails or is stopped leaves nothing."""

import csv
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxmrit._base.atomic import atomic_write
from jaxmrit._files.export import write_table

NAMES = ["a;=1+1", "b,@x", "c\t+1", 'd;"=2', "e\n-3", "f; =4;=5", " =6"]


@pytest.mark.parametrize(("suffix", "delimiter"), [("csv", ","), ("tsv", "\t")])
def test_no_way_of_splitting_the_lines_makes_a_formula(tmp_path, suffix, delimiter):
    names = np.array([*NAMES, "k__A;p__B"], object)
    write_table(path := str(tmp_path / f"t.{suffix}"), [{"x": names, "y;=0": names[::-1]}])
    for separator in ",;\t":
        with open(path, newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert [cell for cell in cells if cell.lstrip('" ').startswith(tuple("=+-@"))] == []
    written = pd.read_csv(path, sep=delimiter).x
    assert written.str.replace("'", "").tolist() == names.tolist()
    text = (tmp_path / f"t.{suffix}").read_text()
    assert f"\nk__A;p__B{delimiter}" in text and '"a;\'=1+1"' in text


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of a file")
def test_a_failed_write_names_its_file(python, tmp_path, rng):
    pd.DataFrame(rng.normal(size=(50, 1)) + rng.normal(size=(50, 12))).to_csv(tmp_path / "in.csv")
    files = {"--out": "o.csv", "--graph": "g.graphml", "--modules": "m.parquet", "--plot": "p.png"}
    script = f"""
import os, resource, sys
from jaxmrit._cli.main import main
os.chdir({str(tmp_path)!r})
sys.stderr = sys.stdout
import matplotlib.pyplot
resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
for flag in {list(files.items())}:
    assert main(["pairs", "in.csv", "--top", "1", *flag]) == 2
"""
    out = python(script, PYTHONDONTWRITEBYTECODE="1")
    assert [name for name in files.values() if f"error: {name}: File too large" not in out] == []
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


@pytest.mark.skipif(sys.platform == "win32", reason="has no such signal")
def test_sigterm_leaves_no_part_behind(tmp_path):
    script = """
import os, pathlib, signal, time
from jaxmrit._base.atomic import atomic_write
with atomic_write(pathlib.Path("outer")), atomic_write(pathlib.Path("inner")):
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(60)
"""
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGTERM
    )
    assert not list(tmp_path.iterdir())


def test_a_write_leaves_the_signals_as_they_were(tmp_path):
    for handler in (signal.SIG_IGN, signal.getsignal(signal.SIGTERM)):
        signal.signal(signal.SIGTERM, handler)
        with atomic_write(tmp_path / "a"):
            pass
        assert signal.getsignal(signal.SIGTERM) is handler
