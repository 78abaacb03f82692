"""A real Dask scheduler and its workers, as separate processes that listen on loopback only."""

import contextlib
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import pytest

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


@dataclass
class LoopbackCluster:
    """Each process runs in its own empty folder, so a relative path means nothing to it."""

    folder: Path
    address: str = ""
    processes: list[subprocess.Popen] = field(default_factory=list)

    @property
    def scheduler(self):
        return self.processes[0]

    @property
    def workers(self):
        return self.processes[1:]

    def start(self, *arguments):
        home = self.folder / f"process-{len(self.processes)}"
        home.mkdir(parents=True)
        private = {"DASK_TEMPORARY_DIRECTORY": str(home), "FTQLBM_CACHE": str(home / "cache")}
        with (home / "log.txt").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            self.processes.append(
                subprocess.Popen(
                    command, cwd=home, env=os.environ | private, stdout=log, stderr=log
                )
            )

    def add_workers(self, count):
        """With no nanny, `workers[i].kill()` ends the very process that runs the jobs."""
        from distributed import Client

        for _ in range(count):
            self.start("worker", self.address, "--nthreads", "1", "--no-nanny")
        with Client(self.address, set_as_default=False) as client:
            alive = sum(worker.poll() is None for worker in self.workers)
            client.wait_for_workers(alive, timeout=120)


@contextlib.contextmanager
def loopback_cluster(folder, workers=2):
    pytest.importorskip("distributed")
    cluster = LoopbackCluster(Path(folder))
    contact = cluster.folder / "scheduler.json"

    def address():
        assert cluster.scheduler.poll() is None, f"the scheduler ended: see {folder}"
        with contextlib.suppress(OSError, ValueError):
            return json.loads(contact.read_text())["address"]

    try:
        cluster.start("scheduler", "--port", "0", "--scheduler-file", str(contact))
        cluster.address = wait_until(address)
        if workers:
            cluster.add_workers(workers)
        yield cluster
    finally:
        for process in reversed(cluster.processes):
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler at `cluster.address`, with two `cluster.workers`."""
    with loopback_cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running
