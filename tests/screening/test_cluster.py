import json
import os
import signal
import time

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import jaxmrit as jm
from benchmarks import designs
from jaxmrit._cli.main import main
from jaxmrit._devices.launcher import Launcher
from jaxmrit._screening import worker
from jaxmrit._screening.checkpoint import Checkpoint
from jaxmrit._screening.cluster import Cluster, _remote
from jaxmrit._screening.job import Job
from tests.helpers import assert_same, mixed_table

LOCAL = {
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, processes=True, **LOCAL) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_differences_between_groups(client, rng):
    table, by = mixed_table(rng, 400, 40), np.arange(400) % 2
    there, here = (jm.differential(table, by, client=each) for each in (client, None))
    np.testing.assert_array_equal(there.qvalue, here.qvalue)


@pytest.mark.slow
def test_subjects_and_compositions(client, rng):
    counts = designs.composition(rng, 320, 60)[0]
    options = {"subject": np.arange(320) // 8, "compositional": True, "pvalue": True}
    assert_same(*(jm.pairwise(counts, client=each, **options) for each in (client, None)))


def test_the_cluster_gives_the_same_results_from_one_copy_of_the_data(client, rng, monkeypatch):
    table, run, sent = mixed_table(rng, columns=140), client.run, []

    def recording(function, *given, **settings):
        sent.extend(settings["workers"] if given and isinstance(given[-1], bytes) else ())
        return run(function, *given, **settings)

    monkeypatch.setattr(client, "run", recording)
    assert_same(jm.pairwise(table, pvalue=True, client=client), jm.pairwise(table, pvalue=True))
    assert sorted(sent) == sorted(client.nthreads())
    assert not any(client.run(lambda: len(worker.JOBS)).values())
    done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) >= 6 and min(done.values()) > 0
    assert_same(jm.pairwise(table, neighbors=3, client=client), jm.pairwise(table, neighbors=3))


def test_a_worker_with_a_gpu_gets_blocks_that_fill_it(client, rng, tmp_path):
    def fit_a_gpu(fitted):
        """The launcher sizes its batches as for a GPU, and the CPU runs them."""
        if fitted:
            Launcher.start = start = Launcher.__init__

            def as_a_gpu(launcher, *arguments):
                start(launcher, *arguments)
                launcher.on_cpu, launcher._capacity = False, lambda: 18 * 10**9

            Launcher.__init__ = as_a_gpu
        else:
            Launcher.__init__ = Launcher.start

    def side(folder):
        assert_same(jm.pairwise(table, client=client, checkpoint=folder), jm.pairwise(table))
        return json.loads((folder / "manifest.json").read_text())["block_side"]

    table, one = rng.normal(size=(50, 8)), [min(client.nthreads())]
    assert side(tmp_path / "cpu") == 64
    client.run(fit_a_gpu, True, workers=one)
    try:
        assert side(tmp_path / "gpu") == 128 and side(tmp_path / "cpu") == 64
    finally:
        client.run(fit_a_gpu, False, workers=one)


def test_workers_know_how_many_share_their_gpu(client):
    cluster = Cluster(client, Job([], [], None, None, None))
    cluster._supply()
    loads = client.run(lambda: [tuple(held.job.load) for held in worker.JOBS.values()])
    cluster.close()
    assert list(loads.values()) == [[(0, 1, 2)]] * 2


@pytest.mark.slow
def test_a_bounded_screen_gives_the_same_answer(client, rng):
    table = rng.normal(size=(300, 260)) + rng.normal(size=(300, 1))
    there, here = (jm.pairwise(table, pvalue=True, top=20, client=c) for c in (client, None))
    assert_same(there, here)


def test_the_scheduler_flag(client, rng, tmp_path, capsys):
    table = rng.normal(size=(50, 8))
    np.save(tmp_path / "in.npy", table)
    address, out = client.scheduler.address, tmp_path / "out.csv"
    assert main(["pairs", str(tmp_path / "in.npy"), "--scheduler", address, "--out", str(out)]) == 0
    assert address in capsys.readouterr().err
    expected = jm.pairwise(table).log_bayes_factor
    np.testing.assert_allclose(pd.read_csv(out)["log_bayes_factor"], expected, atol=1e-6)


def test_an_adaptive_cluster_starts_from_no_workers(rng):
    table = rng.normal(size=(50, 8))
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOCAL) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        workers.adapt(minimum=0, maximum=1, interval="100ms", wait_count=50)
        assert_same(jm.pairwise(table, client=client), jm.pairwise(table))


def test_the_scheduler_can_open_a_task_without_jaxmrit(python):
    task = cloudpickle.dumps(_remote("compute"))
    script = f"import pickle, sys; pickle.loads({task!r}); print('jaxmrit' in sys.modules)"
    assert python(script).split() == ["False"]


def test_a_worker_of_another_version_is_named(client, rng):
    def set_version(version):
        import jaxmrit

        jaxmrit.__version__ = version

    address = min(client.nthreads())
    client.run(set_version, "0.0.1", workers=[address])
    try:
        with pytest.raises(ValueError, match=f"{address} has jaxmrit 0.0.1"):
            jm.pairwise(rng.normal(size=(50, 3)), client=client)
    finally:
        client.run(set_version, jm.__version__)


def test_the_data_of_a_silent_client_are_dropped(client):
    def lease(seconds):
        worker.LEASE_SECONDS = seconds

    def held():
        return sum(client.run(lambda: len(worker.JOBS)).values())

    Cluster(client, Job([], [], None, None, None))._supply()
    assert held() == 2
    client.run(lease, 0.1)
    deadline = time.monotonic() + 60
    while held() and time.monotonic() < deadline:
        time.sleep(0.1)
    client.run(lease, worker.LEASE_SECONDS)
    assert held() == 0


@pytest.mark.slow
def test_a_block_may_wait_behind_other_work(client, rng, monkeypatch):
    def lease(seconds):
        worker.LEASE_SECONDS = seconds

    table = rng.normal(size=(50, 3))
    monkeypatch.setattr("jaxmrit._screening.cluster._RECOUNT_SECONDS", 0.1)
    monkeypatch.setattr("jaxmrit._screening.cluster._ATTEMPTS", 1)
    client.run(lease, 1.5)
    busy = [client.submit(time.sleep, 2.5, pure=False, workers=w) for w in client.nthreads()]
    try:
        assert_same(jm.pairwise(table, client=client), jm.pairwise(table))
    finally:
        client.gather(busy)
        client.run(lease, worker.LEASE_SECONDS)


@pytest.mark.slow
def test_workers_killed_midway(client, rng, tmp_path, monkeypatch):
    client.wait_for_workers(2, timeout=120)
    table, save = rng.normal(size=(60, 330)), Checkpoint.save
    doomed = list(client.run(os.getpid).values())

    def save_then_kill(checkpoint, number, records):
        save(checkpoint, number, records)
        while number == 1 and doomed:
            os.kill(doomed.pop(), signal.SIGKILL)

    monkeypatch.setattr(Checkpoint, "save", save_then_kill)
    assert_same(jm.pairwise(table, client=client, checkpoint=tmp_path), jm.pairwise(table))
    assert doomed == []


@pytest.mark.slow
def test_a_block_that_kills_its_worker_is_one_line(client, rng, tmp_path, capsys):
    def doom():
        worker.compute = lambda *_: os._exit(1)

    client.wait_for_workers(2, timeout=120)
    client.cluster.scheduler.allowed_failures = 0
    client.run(doom)
    np.save(tmp_path / "in.npy", rng.normal(size=(50, 3)))
    assert main(["pairs", str(tmp_path / "in.npy"), "--scheduler", client.scheduler.address]) == 2
    assert "workers died" in capsys.readouterr().err.splitlines()[-1]
