"""`frmap batch` on workers that SLURM starts. Needs dask-jobqueue.

    python pipelines/slurm.py --queue normal --jobs 8 -- "/archive/*.zip" -o /scratch/results

Run it from an environment that the compute nodes share. What follows `--` goes to `frmap batch`.
"""

import argparse
import sys

from dask_jobqueue import SLURMCluster

from frmap.cli import main as frmap


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--jobs", type=int, default=4, help="SLURM jobs, of one worker each")
    parser.add_argument("--cores", type=int, default=8, help="for each job")
    parser.add_argument("--memory", default="8GB", help="for each job")
    parser.add_argument("--walltime", default="02:00:00")
    parser.add_argument("--host", help="this machine's address as the compute nodes see it")
    parser.add_argument("--wait", default="3600", help="seconds that the jobs may be queued")
    parser.add_argument("batch", nargs="+", help="the arguments of frmap batch")
    options = parser.parse_args(arguments)

    with SLURMCluster(
        queue=options.queue,
        account=options.account,
        cores=options.cores,
        processes=1,  # The kernels release the GIL, so threads are enough.
        memory=options.memory,
        walltime=options.walltime,
        job_name="frmap",
        scheduler_options={"host": options.host, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    ) as cluster:
        cluster.scale(jobs=options.jobs)
        joining = ["--scheduler", cluster.scheduler_address, "--wait", options.wait]
        return frmap(["batch", *options.batch, *joining])


if __name__ == "__main__":
    sys.exit(main())
