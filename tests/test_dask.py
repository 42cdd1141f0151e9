"""On a real cluster of processes, on loopback."""

import os
import signal
import threading
import time
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import fidfreq
from fidfreq._cli import cluster, main
from helpers import python, standard

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning",
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)
X = standard(24).samples


@pytest.fixture
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as local,
        Client(local) as client,
    ):
        yield client


def test_an_array_stays_lazy_and_survives_a_killed_worker(client, tmp_path):
    def load(block, block_id=None):
        if block_id[0] == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = fidfreq.extract(da.from_array(X, (4, 2048)).map_blocks(load, meta=X[:0]), 1e6, t0=3e-4)
    assert not (tmp_path / "killed").exists()
    found, expected = lazy.compute().as_dict(), fidfreq.extract(X, 1e6, t0=3e-4).as_dict()
    assert (tmp_path / "killed").exists()
    assert all(np.array_equal(found[name], expected[name], equal_nan=True) for name in expected)


@pytest.mark.parametrize("lost", ["scheduler", "workers"])
def test_a_lost_cluster_keeps_both_results(client, lost, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for i in range(80):
        np.save(f"{i:02}.npy", X[i % 24])
    words = ["extract", ".", "--sample-rate=1MHz", "-o", "out.csv"]
    assert main(words) == 0
    before, measured = Path("out.csv").read_bytes(), cluster.measured

    def until_lost(*given):
        parts = measured(*given)
        yield next(parts)
        client.cluster.scale(0)
        while client.nthreads():
            time.sleep(0.05)
        if lost == "scheduler":
            client.cluster.close()
        yield from parts

    monkeypatch.setattr(cluster, "measured", until_lost)
    monkeypatch.setattr(cluster, "PATIENCE", 1)
    assert main([*words, "--scheduler", client.scheduler.address]) == 1
    said = capsys.readouterr().err
    assert ("is lost" in said or "no workers" in said, "--resume" in said) == (True, True)
    assert Path("out.csv").read_bytes() == before
    assert main([*words, "--resume"]) == 0
    assert Path("out.csv").read_bytes() == before


def test_a_run_on_a_cluster(client, tmp_path):
    np.save(tmp_path / "ring.npy", fidfreq.simulate.run(30, 3, seed=1).samples)
    command = ["-m", "fidfreq", "run", "ring.npy", "--sample-rate", "1MHz", "--format", "csv"]
    remote = python(*command, "--scheduler", client.scheduler.address, cwd=tmp_path)
    assert remote.returncode == 0, remote.stderr
    assert remote.stdout == python(*command, cwd=tmp_path).stdout


def test_files_on_a_cluster_with_a_killed_worker(client, tmp_path):
    for i in range(10):
        np.save(tmp_path / f"{i}.npy", np.tile(np.roll(X, i, 0).astype("f4"), (40, 1)))
    victim, done = next(iter(client.run(os.getpid).values())), threading.Event()

    def kill_when_busy():
        while not done.is_set() and not any(client.processing().values()):
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)

    command = ["-m", "fidfreq", "extract", ".", "--sample-rate", "1MHz", "--format", "csv"]
    killer = threading.Thread(target=kill_when_busy)
    killer.start()
    remote = python(*command, "--scheduler", client.scheduler.address, cwd=tmp_path)
    done.set()
    killer.join()
    assert remote.returncode == 0, remote.stderr
    assert remote.stdout == python(*command, cwd=tmp_path).stdout
