import os
import signal

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import jaxmrit as jm
from jaxmrit._cli.main import main
from jaxmrit._screening import cluster
from jaxmrit._screening.checkpoint import Checkpoint
from tests.helpers import assert_same, mixed_table


@pytest.fixture(scope="module")
def client():
    local = "127.0.0.1:0"
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": local},
        ) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        yield client


def test_the_cluster_gives_the_same_results_from_one_copy_of_the_data(client, rng, monkeypatch):
    table, run, sent = mixed_table(rng, columns=140), client.run, []

    def recording(function, *given, **settings):
        sent.extend(settings["workers"] if function is cluster._receive else ())
        return run(function, *given, **settings)

    monkeypatch.setattr(client, "run", recording)
    assert_same(jm.pairwise(table, pvalue=True, client=client), jm.pairwise(table, pvalue=True))
    assert sorted(sent) == sorted(client.nthreads())
    assert not any(client.run(lambda: len(cluster._JOBS)).values())
    done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) >= 6 and min(done.values()) > 0


def test_the_scheduler_flag(client, rng, tmp_path, capsys):
    table = rng.normal(size=(50, 8))
    np.save(tmp_path / "in.npy", table)
    address, out = client.scheduler.address, tmp_path / "out.csv"
    assert main(["pairs", str(tmp_path / "in.npy"), "--scheduler", address, "--out", str(out)]) == 0
    assert address in capsys.readouterr().err
    expected = jm.pairwise(table).log_bayes_factor
    np.testing.assert_allclose(pd.read_csv(out)["log_bayes_factor"], expected, atol=1e-6)


@pytest.mark.parametrize("victims", [1, 2])
def test_workers_killed_midway(client, rng, tmp_path, monkeypatch, victims):
    client.wait_for_workers(2, timeout=120)
    table, save = rng.normal(size=(60, 330)), Checkpoint.save
    doomed = list(client.run(os.getpid).values())[:victims]

    def save_then_kill(checkpoint, number, records):
        save(checkpoint, number, records)
        while number == 1 and doomed:
            os.kill(doomed.pop(), signal.SIGKILL)

    monkeypatch.setattr(Checkpoint, "save", save_then_kill)
    assert_same(jm.pairwise(table, client=client, checkpoint=tmp_path), jm.pairwise(table))
    assert doomed == []
