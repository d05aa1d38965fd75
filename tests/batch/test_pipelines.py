"""The batch examples under pipelines/."""

import json
import os
import signal
from contextlib import suppress

import pytest

from pipelines import batch
from tests.jobs import rotated, stored

# Runs the job here, and prints its process group as the job's number.
SBATCH = """#!/bin/sh
grep -q -- "-p short" "$1" || { echo "sbatch: error: invalid partition specified" >&2; exit 1; }
cp "$1" job.sh
setsid ${JOB:-sh job.sh} > job.log 2>&1 &
echo "$!" | tee -a job.ids
"""
SQUEUE = """#!/bin/sh
for job in $(cat job.ids); do
    grep -qs "^State:.[^Z]" "/proc/$job/status" && echo "$job ${REASON:-None}"
done
true
"""


def test_the_python_example_finds_its_truth(tmp_path):
    assert batch.main(tmp_path) < 0.3
    check = json.loads((tmp_path / "results" / "frmap-batch.json").read_text())["check"]
    assert check["simulation"]["scenes"] == len(batch.TRUTH)
    assert abs(check["simulation"]["offset_deg"]) < 3 * check["simulation"]["offset_std_deg"]


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Runs the script with stand-ins for SLURM's commands."""
    pytest.importorskip("dask_jobqueue")
    from pipelines import slurm

    scripts = {"sbatch": SBATCH, "squeue": SQUEUE, "scancel": '#!/bin/sh\nkill -9 "-$1"\n'}
    for name, script in scripts.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm, "LOOK_EVERY_S", 0.2)
    monkeypatch.chdir(tmp_path)
    stored(rotated(), tmp_path / "a.zarr")
    (ids := tmp_path / "job.ids").touch()
    words = "--jobs 1 --cores 1 --host 127.0.0.1 --wait 90 -- a.zarr -o out --no-report"
    yield lambda queue: slurm.main(["--queue", queue, *words.split()])
    for job in ids.read_text().split():
        with suppress(OSError):
            os.killpg(int(job), signal.SIGKILL)


def test_a_slurm_job_that_expires_is_replaced(slurm, tmp_path, monkeypatch, capsys):
    from pipelines.slurm import Jobs

    def expiring_the_first(jobs):
        look(jobs)
        first, *later = (tmp_path / "job.ids").read_text().split()
        if first in jobs._have_worked and not later:
            with suppress(OSError):
                os.killpg(int(first), signal.SIGKILL)

    look = Jobs._look
    monkeypatch.setattr(Jobs, "_look", expiring_the_first)
    assert slurm("short") == 0
    assert "has ended, and was replaced" in capsys.readouterr().err
    assert "a.zarr,ok" in (tmp_path / "out" / "results.csv").read_text()


@pytest.mark.parametrize(
    ("queue", "job", "cause"),
    [
        ("misspelt", "true", "invalid partition specified"),
        ("short", "sleep 60", "never start job"),
        ("short", "false", "no job is left"),
    ],
)
def test_slurm_jobs_that_give_no_worker_end_the_wait(slurm, monkeypatch, capsys, queue, job, cause):
    monkeypatch.setenv("JOB", job)
    monkeypatch.setenv("REASON", "PartitionTimeLimit" if "sleep" in job else "None")
    assert slurm(queue) == 2
    told = capsys.readouterr().err
    assert cause in told.splitlines()[-1]
    assert (told.count("Error: "), told.count("Traceback")) == (1, 0)
