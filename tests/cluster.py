"""A real Dask scheduler and worker processes, on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


class Cluster:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.processes = []
        self.workers = []

    def start(self, path=ROOT):
        contact = self.folder / "scheduler.json"
        self.scheduler = self._launch(
            "scheduler", "--port", "0", "--scheduler-file", contact, path=path
        )
        self.address = wait_for(lambda: _address_in(contact))

    def add_worker(self, path=ROOT):
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", self.folder]
        self.workers.append(self._launch("worker", self.address, *options, path=path))

    def client(self):
        from distributed import Client

        return Client(self.address, set_as_default=False)

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()

    def _launch(self, role, *arguments, path):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *map(str, arguments)]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with (self.folder / f"{role}-{len(self.processes)}.log").open("w") as log:
            paths = os.pathsep.join(filter(None, [str(path), os.environ.get("PYTHONPATH")]))
            process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | {"PYTHONPATH": paths}
            )
        self.processes.append(process)
        return process


@contextmanager
def running_cluster(folder, workers=2):
    cluster = Cluster(folder)
    try:
        cluster.start()
        for _ in range(workers):
            cluster.add_worker()
        with cluster.client() as client:
            client.wait_for_workers(workers, timeout=120)
        yield cluster
    finally:
        cluster.stop()


def wait_for(condition, seconds=120):
    """Poll until ``condition`` returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def _address_in(path):
    try:
        return json.loads(path.read_text())["address"]
    except (FileNotFoundError, json.JSONDecodeError):
        return None
