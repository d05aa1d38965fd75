"""Batches of small scenes on a scheduler and worker processes, all on loopback.

python -m benchmarks.batch
"""

import argparse
import contextlib
import gc
import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import psutil
from distributed import Client

import frmap
from benchmarks.timing import row
from frmap.cli import batch, main

SHAPE = (1000, 500)
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """Each part is a process of its own, so that its processor time can be told apart."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.joining = ["--scheduler-file", str(folder / "scheduler.json")]
        self.scheduler, self.workers = self._start("scheduler", "--port", "0"), []
        frmap.save_scene(frmap.simulate(SHAPE, vtec=30), folder / "scene.tif")

    def add_worker(self):
        self.workers.append(self._start("worker", "--nthreads", "1", "--no-nanny"))
        with Client(scheduler_file=self.joining[1]) as client:
            client.wait_for_workers(len(self.workers))
        self.map(3 * len(self.workers))  # The new worker loads its libraries and kernels.

    def map(self, scenes, *flags):
        """Seconds for each scene: on the clock, and of the client, scheduler and workers."""
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            for number in range(scenes):
                os.link(self.folder / "scene.tif", f"{folder}/{number}.tif")
            words = ["batch", f"{folder}/*.tif", "-o", f"{folder}/out", *flags, *self.joining]
            before = self._seconds()
            with contextlib.redirect_stdout(io.StringIO()):
                assert main(words) == 0
            return [
                (end - start) / scenes for start, end in zip(before, self._seconds(), strict=True)
            ]

    def _seconds(self):
        groups = [psutil.Process()], [self.scheduler], self.workers
        return time.perf_counter(), *(sum(sum(p.cpu_times()[:2]) for p in each) for each in groups)

    def _start(self, *words):
        command = [sys.executable, "-m", "dask", *words, *LOOPBACK, *self.joining]
        process = self.stack.enter_context(psutil.Popen(command, stderr=subprocess.DEVNULL))
        self.stack.callback(process.kill)
        return process


def throughput(cluster, scenes):
    cluster.add_worker()
    one = cluster.map(scenes)[0]
    cluster.add_worker()
    two, client, _, workers = cluster.map(2 * scenes)
    row("Scenes an hour, one worker process", f"{3600 / one:.0f}")
    row("The same with two", f"{3600 / two:.0f}", one / two)
    measured = f"{client:.3f} s against {workers:.2f} s on the workers"
    row("The client's share of a scene", measured, client / (client + workers), most=0.1)
    # Both also idle at some cost, which quick scenes share out more thinly.
    _, client, scheduler, workers = cluster.map(8 * scenes, "--no-report")
    row("A scene without its report, on the workers", "", workers, unit=" s")
    row("The same, on the client", "", 1e3 * client, unit=" ms")
    row("The same, on the scheduler", "", 1e3 * scheduler, unit=" ms")


def long_batch(cluster, scenes, flags):
    def note_memory(line):
        if line.startswith("[") and int(line[1:].partition("/")[0]) in (scenes // 10, scenes):
            gc.collect()
            resident.append(psutil.Process().memory_info().rss)

    while len(cluster.workers) < 2:
        cluster.add_worker()
    resident = []
    with patch.object(batch, "say", note_memory):
        cluster.map(scenes, *flags)
    early, late = resident
    measured = f"{late / 1e6:.1f} MB against {early / 1e6:.1f} MB"
    row(f"The client's memory after {scenes} and {scenes // 10}", measured, late / early, most=1.05)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=20, help="for each worker; 0 for none")
    parser.add_argument("--long", type=int, default=500, help="scenes of the long batch, or 0")
    parser.add_argument("--no-report", action="store_true", help="in the long batch")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary, contextlib.ExitStack() as processes:
        started = Cluster(Path(temporary), processes)
        print("| Case | Measured | Result | Target | |\n|---|---|---|---|---|")
        if options.scenes:
            throughput(started, options.scenes)
        if options.long:
            long_batch(started, options.long, ["--no-report"] * options.no_report)
