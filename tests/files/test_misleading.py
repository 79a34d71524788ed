"""Tables that read as they should, and would still relate unrelated columns."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from jaxmrit._data.coding import Coding
from jaxmrit._data.request import table_request


def read(table, **options):
    """The table as it comes back from a file, and all the notes up to its test."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        frame = jm.read_table(io.StringIO(table.to_csv()), **options)
        table_request(frame, Coding())
    return frame, " ".join(str(each.message) for each in caught)


def measured(rng, names, second):
    """Sixty variables in rows, with two columns for each of twelve samples."""
    first = np.exp(rng.normal(10, 2, (60, 1)) + rng.normal(size=(60, 12)))
    columns = [pattern.format(f"ctrl_{k}") for pattern in names for k in range(12)]
    return pd.DataFrame(np.hstack([first, second(first)]), columns=columns).add_prefix("p", axis=0)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["{} Intensity", "{} MaxLFQ Intensity"], ["Intensity", "MaxLFQ Intensity"]),
        (["Intensity {}", "LFQ intensity {}"], ["Intensity", "LFQ intensity"]),
        (["{}.AVG_Signal", "{}.Detection Pval"], ["AVG_Signal", "Detection Pval"]),
    ],
)
def test_blocks_of_columns_for_the_same_samples(rng, names, words):
    def second(first):
        return (
            rng.random(first.shape)
            if "Pval" in names[1]
            else first * rng.uniform(1, 2, first.shape)
        )

    table = measured(rng, names, second)
    assert f"blocks {words[0]!r}, {words[1]!r}" in read(table, transpose=True)[1]
    table.to_parquet(stored := io.BytesIO())
    for number, word in enumerate(words):
        frame, said = read(table, transpose=True, block=word)
        assert "blocks" not in said and list(frame.index) == [f"ctrl_{k}" for k in range(12)]
        np.testing.assert_allclose(
            frame.T.to_numpy(), table.iloc[:, 12 * number :].iloc[:, :12].to_numpy()
        )
        with warnings.catch_warnings(action="ignore"):
            typed = jm.read_table(io.BytesIO(stored.getvalue()), transpose=True, block=word)
        np.testing.assert_allclose(typed.to_numpy(float), frame.to_numpy())
    with pytest.raises(ValueError, match="'iBAQ'; its blocks are"):
        read(table, transpose=True, block="iBAQ")


def test_two_visits_are_no_blocks(rng):
    def later(first):
        return np.exp(np.log(first).mean(1, keepdims=True) + rng.normal(size=first.shape))

    assert "blocks" not in read(measured(rng, ["{}_pre", "{}_post"], later), transpose=True)[1]


@pytest.mark.parametrize("step", ["|", ";", "; "])
def test_clades_beside_their_parts(rng, step):
    species = {f"k__B|g__G{k // 2}|s__S{k}": rng.lognormal(size=30) for k in range(6)}
    table = pd.DataFrame(species)
    genera = table.T.groupby(lambda name: name.rsplit("|", 1)[0]).sum().T
    table = pd.concat([table.sum(axis=1).rename("k__B"), genera, table], axis=1).round(3)
    table = table.rename(columns=lambda name: name.replace("|", step)).assign(age=rng.random(30))
    assert "4 columns" in (said := read(table)[1]) and "--rank s " in said
    for rank, count in (("species", 6), ("G", 3), (2, 3)):
        frame, said = read(table, rank=rank)
        assert frame.shape[1] == count + 1 and "age" in frame and "sums" not in said
    with pytest.raises(ValueError, match="its ranks are k, g, s"):
        read(table, rank="family")
    assert "sums" not in read(table.apply(rng.permutation))[1]


@pytest.mark.parametrize("codes", [[-99], [9], [999], [-1], [-9, -8], [99, 88], [-9999, 9999]])
def test_a_code_for_no_answer(rng, codes):
    table = pd.DataFrame(rng.integers(1, 6, (200, 4))).add_prefix("q")
    table.iloc[:20] = np.resize(codes, 20)[:, None]
    said = read(table)[1]
    assert "4 columns" in said and set(said.split("--na ")[1].split()[: len(codes)]) == set(
        map(str, codes)
    )
    assert "--na" not in read(table, na=codes)[1]


def test_ordinary_values_are_no_codes(rng):
    table = {
        "age": rng.integers(18, 100, 500),
        "scale": rng.integers(0, 10, 500),
        "sign": rng.integers(-1, 2, 500),
        "change": rng.integers(-9, 10, 500),
        "share": np.minimum(rng.integers(60, 120, 500), 99),
        "cylinders": rng.choice([4, 6, 8], 500),
        "top": rng.integers(7, 10, 500),
        "correlation": np.maximum(rng.normal(size=500), -1),
    }
    assert "--na" not in read(pd.DataFrame(table))[1]


@pytest.mark.parametrize("labels", [False, True])
def test_a_form_that_was_never_filled_in(rng, labels):
    filled = np.arange(100) >= 30
    table = pd.DataFrame((rng.random((100, 4)) < 0.5) * filled[:, None] * 1).add_prefix(
        "symptom___"
    )
    table = table.assign(age=rng.random(100), visit_complete=2 * filled)
    if labels:
        table = table.replace({"visit_complete": {0: "Incomplete", 2: "Complete"}})
        table = table.replace({0: "Unchecked", 1: "Checked"})
        table.columns = [*(f"Symptom (choice={k})" for k in "abcd"), "Age", "Complete?"]
    status = table.columns[-1]
    assert "30 rows" in (said := read(table)[1]) and f"--given {status}," in said
    assert "REDCap" not in read(table, keep=status)[1] + read(table[filled])[1]
