import numpy as np
import pytest
from scipy.special import gammaln

from jaxmrit._data.encode import encode
from jaxmrit._devices.launcher import Launcher
from jaxmrit._networks.scores import Scorer


def scorer_of_first(values, categorical):
    columns = [encode(each, name, categorical) for name, each in enumerate(values)]
    pools = [list(range(1, len(values)))] + [[]] * (len(values) - 1)
    return Scorer(columns, columns, pools, Launcher())


def bdeu(counts):
    cell, row = 4 / counts.size, 4 / len(counts)
    rows = gammaln(counts.sum(1) + row) - gammaln(row)
    return (gammaln(counts + cell) - gammaln(cell)).sum() - rows.sum()


@pytest.mark.parametrize("sizes", [(3,), (3, 3), (2, 7, 5), (15, 2, 3, 4)])
def test_the_table_score_is_bdeu(rng, sizes):
    parents = [rng.integers(size, size=600) for size in sizes]
    y = (sum(parents) + rng.integers(2, size=600)) % 3
    cells = np.ravel_multi_index([*parents, y], (*sizes, 3))
    counts = np.bincount(cells, minlength=3 * np.prod(sizes)).reshape(-1, 3)
    expected = bdeu(counts) - bdeu(counts.sum(0)[None]) - len(sizes) * np.log(max(len(sizes), 2))
    everyone = 2 ** (len(sizes) + 1) - 2
    assert scorer_of_first([y, *parents], True).score(0, everyone) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["number", "yes/no"])
def test_guesses_tell_the_changes_that_pay(rng, kind):
    line, curve, noise, other = rng.normal(size=(4, 1000))
    y = 0.5 * line + 0.4 * curve**2 + rng.normal(size=1000)
    scorer = scorer_of_first([y if kind == "number" else y > 0.4, line, curve, noise, other], False)
    for parents in (0, 0b10, 0b110, 0b1100):
        own = scorer.score(0, parents)
        for candidate, guess in scorer.guesses(0, parents).items():
            change = scorer.score(0, parents ^ 1 << candidate) - own
            assert guess - own == pytest.approx(change, rel=0.35, abs=2)
