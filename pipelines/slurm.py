"""`frmap batch` on workers that SLURM starts. Needs dask-jobqueue.

    python pipelines/slurm.py --queue normal --jobs 8 -- "/archive/*.zip" -o /scratch/results

Run it from an environment that the compute nodes share. What follows `--` goes to `frmap batch`.
"""

import argparse
import logging
import signal
import subprocess
import sys
import threading

from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed.deploy import ProcessInterface

from frmap.cli import BAD_INPUT, interruptible
from frmap.cli import main as frmap
from frmap.cli.printing import complain

LOOK_EVERY_S = 10.0
#: SLURM accepts a job that is beyond one of these limits, and then never starts it.
_HOPELESS = ("PartitionTimeLimit", "PartitionNodeLimit", "PartitionConfig", "PerJob")


class JobsFailed(Exception):
    """SLURM will give no worker."""


class Job(SLURMJob):
    """It keeps SLURM's refusal, which Dask would only log, with a traceback."""

    refusal = None

    async def start(self) -> None:
        try:
            await super().start()
        except (RuntimeError, OSError) as failure:
            self.refusal = " ".join(str(failure).rpartition("stderr:")[2].split()) or "no reason"
            await ProcessInterface.start(self)

    async def close(self) -> None:
        # Dask checks that each job has been marked as closed, which dask-jobqueue leaves out.
        await super().close()
        await ProcessInterface.close(self)


class Jobs:
    """Keeps a number of jobs in SLURM's queue, by replacing each one that has worked and ended."""

    def __init__(self, cluster: SLURMCluster) -> None:
        self.cluster, self.failure = cluster, None
        self._have_worked: set[str] = set()
        self._is_over = threading.Event()
        self._keeper = threading.Thread(target=self._keep)

    def __enter__(self) -> "Jobs":
        self._keeper.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        self._keeper.join()

    def submit(self, count: int) -> None:
        self.cluster.scale(jobs=len(self.cluster.worker_spec) + count)
        self.cluster.sync(lambda: self.cluster)
        for job in dict(self.cluster.workers).values():
            if job.refusal:
                raise JobsFailed(
                    f"SLURM refused a job ({job.refusal}). Check --queue, --account and the limits."
                )

    def _keep(self) -> None:
        try:
            while not self._is_over.wait(LOOK_EVERY_S):
                self._look()
        except JobsFailed as failure:
            self.failure = failure
            signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)

    def _look(self) -> None:
        ids = {name: job.job_id for name, job in dict(self.cluster.workers).items()}
        for worker in list(self.cluster.scheduler_info["workers"].values()):
            # A job with several processes numbers them.
            names = worker["name"], worker["name"].rpartition("-")[0]
            self._have_worked.update(ids[name] for name in names if name in ids)
        if (reasons := _queued_jobs()) is None:
            return
        for name, job in ids.items():
            if any(limit in reasons.get(job, "") for limit in _HOPELESS):
                raise JobsFailed(
                    f"SLURM will never start job {job} ({reasons[job]}). Ask for less with "
                    "--walltime, --cores or --memory, or choose another --queue."
                )
            if job not in reasons:
                self._replace(name, job)
        if not self.cluster.worker_spec:
            raise JobsFailed("no job is left. See their logs, slurm-*.out.")

    def _replace(self, name: str, job: str | None) -> None:
        self.cluster.sync(self.cluster.scale_down, [name])
        if job is not None and job not in self._have_worked:
            # Another job would most likely fail in the same way.
            complain(f"Job {job} ended before its worker joined, and is not replaced.")
            return
        try:
            self.submit(1)
            outcome = "was replaced."
        except JobsFailed as refusal:  # It stays without a number, and so is tried again.
            outcome = str(refusal)
        if job is not None:
            complain(f"Job {job} has ended, and {outcome}")


def _queued_jobs() -> dict[str, str] | None:
    """Why each of the user's jobs waits, by its number. None if SLURM does not answer just now."""
    command = ["squeue", "--me", "--all", "--noheader", "--format=%i %r"]
    try:
        listed = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None
    return dict(line.strip().partition(" ")[::2] for line in listed.stdout.splitlines())


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--jobs", type=int, default=4, help="SLURM jobs at a time")
    parser.add_argument("--cores", type=int, default=8, help="for each job")
    parser.add_argument("--processes", type=int, default=1, help="workers that share a job's cores")
    parser.add_argument("--memory", default="8GB", help="for each job")
    parser.add_argument("--walltime", default="02:00:00")
    parser.add_argument("--host", help="this machine's address as the compute nodes see it")
    parser.add_argument("--wait", default="3600", help="seconds that the jobs may be queued")
    parser.add_argument("batch", nargs="+", help="the arguments of frmap batch")
    options = parser.parse_args(arguments)
    if not (options.jobs > 0 and 0 < options.processes <= options.cores):
        parser.error("give at least one job, and from one process to as many as there are cores")

    with SLURMCluster(
        job_cls=Job,
        queue=options.queue,
        account=options.account,
        cores=options.cores,
        processes=options.processes,
        memory=options.memory,
        walltime=options.walltime,
        job_name="frmap",
        silence_logs=logging.CRITICAL,
        scheduler_options={"host": options.host, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    ) as cluster:
        jobs = Jobs(cluster)
        joining = ["--scheduler", cluster.scheduler_address, "--wait", options.wait]
        try:
            jobs.submit(options.jobs)
            # The jobs' keeper stops the batch with a signal, which may come just after its end.
            with interruptible(), jobs:
                status = frmap(["batch", *options.batch, *joining])
        except JobsFailed as failure:
            jobs.failure = failure
        except KeyboardInterrupt:
            if not jobs.failure:
                raise
    if jobs.failure:
        complain(f"Error: {jobs.failure}")
        return BAD_INPUT
    return status


if __name__ == "__main__":
    sys.exit(main())
