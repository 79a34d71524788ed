import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from jaxmrit._cli.main import main
from jaxmrit._screening.job import Job
from tests.helpers import arithmetic_table, assert_same, mixed_table

FIXTURES = Path(__file__).parent.parent / "fixtures"


@pytest.fixture
def computed(monkeypatch):
    """The sizes of the blocks that are computed rather than loaded."""
    sizes, compute = [], Job.compute
    monkeypatch.setattr(
        Job, "compute", lambda job, block, _: sizes.append(block.i.size) or compute(job, block)
    )
    return sizes


def as_version(folder, version):
    """Mark a checkpoint of one block as being of an earlier format."""
    manifest = json.loads((folder / "manifest.json").read_text()) | {"version": version}
    (folder / "manifest.json").write_text(json.dumps(manifest))
    with np.load(block := folder / "block-00000000.npz") as saved:
        key = hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()
        fields = dict(saved) | {"manifest": key, "version": version}
    np.savez(block, **fields)


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["delete", "truncate", "empty", "flip", "swap"])
def test_only_a_damaged_block_is_computed_again(tmp_path, rng, computed, damage):
    table = mixed_table(rng, columns=70)
    expected = jm.pairwise(table, pvalue=True, checkpoint=tmp_path)
    first, second, _ = sorted(tmp_path.glob("block-*.npz"))
    content = second.read_bytes()
    second.unlink()
    if damage != "delete":
        flipped = content[:5000] + bytes([content[5000] ^ 1]) + content[5001:]
        changed = {
            "truncate": content[:-99],
            "empty": b"",
            "flip": flipped,
            "swap": first.read_bytes(),
        }
        second.write_bytes(changed[damage])
    computed.clear()
    assert_same(jm.pairwise(table, pvalue=True, checkpoint=tmp_path, memory_limit="20MB"), expected)
    assert computed == [64 * 6]
    assert_same(jm.pairwise(table, pvalue=True, checkpoint=tmp_path, top=5), expected.top(5))
    assert computed == [64 * 6]


def test_another_runs_checkpoint_is_refused_and_kept(tmp_path, rng):
    table = rng.normal(size=(40, 4))
    jm.pairwise(table, checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for data, options, message in (
        (table + np.eye(40, 4) * 1e-9, {}, "other data"),
        (table, {"pairs": [(0, 1)]}, "other pairs"),
        (table, {"given": [0]}, "other data"),
        (table, {"seed": 1}, "seed=0 then, 1 now"),
        (table, {"pvalue": True}, "other options"),
    ):
        with pytest.raises(ValueError, match=message):
            jm.pairwise(data, checkpoint=tmp_path, **options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before

    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 99}))
    with pytest.raises(ValueError, match="format version 99"):
        jm.pairwise(table, checkpoint=tmp_path)
    manifest.write_text("{")
    with pytest.raises(ValueError, match="damaged manifest"):
        jm.pairwise(table, checkpoint=tmp_path)


def test_format_1_still_opens(tmp_path, computed):
    folder = shutil.copytree(FIXTURES / "checkpoint-1", tmp_path / "saved")
    result = jm.pairwise(arithmetic_table(), pvalue=True, checkpoint=folder)
    assert computed == []
    with np.load(folder / "block-00000000.npz") as saved:
        np.testing.assert_array_equal(result.log_bayes_factor, saved["log_bayes_factor"])
    assert result.status.tolist().count("constant") == 4
    assert result.pvalue[0] < 1e-8
    assert np.isnan(result.strength).all() and not result.confounded.any()


def test_format_1_opens_though_its_scale_is_now_ordered(tmp_path, rng, computed):
    answers = np.array(["agree", "neutral", "disagree"], object)[rng.integers(3, size=40)]
    answers[5] = None
    table = pd.DataFrame({"a": answers, "b": rng.normal(size=40)})
    then = jm.pairwise(table, checkpoint=tmp_path)
    table["a"] = pd.Categorical(answers, ["disagree", "neutral", "agree"], ordered=True)
    with pytest.raises(ValueError, match="other data"):
        jm.pairwise(table, checkpoint=tmp_path)
    as_version(tmp_path, 1)
    assert jm.pairwise(table, checkpoint=tmp_path).log_bayes_factor == then.log_bayes_factor
    assert computed == [1]


def test_old_and_new_blocks_are_mixed_with_a_note(tmp_path):
    folder = shutil.copytree(FIXTURES / "checkpoint-1-partial", tmp_path / "saved")
    table = np.arange(20)[:, None] * np.arange(2, 72) % 73
    np.save(tmp_path / "in.npy", table)
    with pytest.warns(jm.JaxmritWarning, match="mixes blocks"):
        result = jm.pairwise(table, checkpoint=folder)
    old, fresh = np.isnan(result.strength), jm.pairwise(table)
    with np.load(folder / "block-00000002.npz") as saved:
        np.testing.assert_array_equal(result.log_bayes_factor[old], saved["log_bayes_factor"])
    assert_same(result[~old], fresh[~old])
    # The command gives p-values by default, but this run was begun without them.
    assert main(["pairs", str(tmp_path / "in.npy"), "--checkpoint", str(folder)]) == 0


def test_earlier_pvalues_for_rare_levels_come_with_a_note(tmp_path, rng):
    table = {"a": np.array(list("uvw"))[np.arange(120).clip(max=3) % 3], "b": rng.normal(size=120)}
    then = jm.pairwise(table, pvalue=True, checkpoint=tmp_path)
    as_version(tmp_path, 3)
    with pytest.warns(jm.JaxmritWarning, match="too small for columns with rare values"):
        assert jm.pairwise(table, pvalue=True, checkpoint=tmp_path).pvalue == then.pvalue


def test_the_command_reads_labels_as_format_1_did(tmp_path, computed):
    folder = shutil.copytree(FIXTURES / "checkpoint-1-labels", tmp_path / "saved")
    assert main(["pairs", str(folder / "survey.csv"), "--checkpoint", str(folder)]) == 0
    assert computed == []


def test_the_command_reads_labels_as_format_2_did(tmp_path, computed):
    text = "q,k\n" + "".join(f"{q},{k}.5\n" for k, q in enumerate(["red", "red.", "blue"] * 9))
    (path := tmp_path / "t.csv").write_text(text)
    folder = tmp_path / "saved"
    jm.pairwise(pd.read_csv(path), pvalue=True, checkpoint=folder)
    as_version(folder, 2)
    assert main(["pairs", str(path), "--checkpoint", str(folder)]) == 0
    assert computed == [1]
