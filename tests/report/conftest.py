import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from benchmarks import planted

HOSTILE = [
    "</script><script>",
    "</svg><img src=x onerror=alert(1)>",
    '"><b id="b">{{ 7*7 }}{}',
    "a_" * 60,
    "=1+1;@it's",
]


@pytest.fixture(scope="session")
def table():
    rng = np.random.default_rng(0)
    frame = planted.modules([14, 14], 200, rng, loadings=(0.8, 0.9), noise=3)[0]
    frame.columns = [*HOSTILE, *frame.columns[len(HOSTILE) :]]
    frame["wave"] = np.cos(2 * frame.c30) + 0.2 * rng.normal(size=200)
    frame["celsius"] = frame.c15 + 0.5 * rng.normal(size=200)
    frame["kelvin"], frame["flat"] = frame.celsius + 273.15, 1
    frame["kind"] = np.where(frame.c14 > 0, "<i>up", "down, and then a long way further down")
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta((90 * frame.c17).round(), "D")
    return frame


@pytest.fixture(scope="session")
def path(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    table.to_csv(folder / "<table>.csv", index_label="row")
    with pytest.warns(jm.JaxmritWarning, match="left out column 'row'"):
        read = jm.read_table(folder / "<table>.csv")
    read["words"] = [f"word {row}" for row in range(200)]
    with pytest.warns(jm.JaxmritWarning, match="skipped column 'words'"):
        near = jm.pairwise(read, pvalue=True, neighbors=10)
    near.report(folder / "report.html")
    return folder / "report.html"


@pytest.fixture(scope="session")
def others(table, tmp_path_factory):
    """The path of each other kind of report."""
    rng, folder = np.random.default_rng(1), tmp_path_factory.mktemp("others")
    x, e, z = rng.normal(size=(3, 200))
    arm = np.tile(["<i>drug", "none"], 100)
    small = pd.DataFrame({HOSTILE[0]: x, HOSTILE[1]: x**2 + 0.3 * e, "z": z, "twin": 2 * x})
    genes, traits = table.iloc[:, :28], table[["celsius", "wave", "kind"]]
    results = {
        "two": jm.pairwise(genes, traits, pvalue=True),
        "given": jm.pairwise(small, given=arm, pvalue=True),
        "traits": jm.pairwise(genes).modules().relate(traits),
        "differences": jm.differential(small.assign(z=z + 2 * x * (arm == "none")), arm),
        "selection": jm.select(small, HOSTILE[1], alpha=0.001, subsamples=2),
        "graph": jm.discover(small.iloc[:, :3], alpha=0.001),
        "network": jm.learn_network(small.iloc[:, :3]),
    }
    for name, result in results.items():
        result.report(folder / f"{name}.html")
    return {name: folder / f"{name}.html" for name in results}
