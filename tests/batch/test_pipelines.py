"""The batch examples under pipelines/."""

import os
import signal
from contextlib import suppress

import pytest

from pipelines import batch
from tests.jobs import rotated, stored

# Runs the job here, and prints its process group as the job's number.
SBATCH = """#!/bin/sh
cp "$1" job.sh
setsid sh job.sh > job.log 2>&1 &
echo "$!" | tee job.id
"""


def test_the_python_example_finds_its_truth(tmp_path):
    assert batch.main(tmp_path) < 0.3


def test_the_slurm_example_with_a_stand_in_for_sbatch(tmp_path, monkeypatch):
    pytest.importorskip("dask_jobqueue")
    from pipelines import slurm

    for name, script in {"sbatch": SBATCH, "scancel": '#!/bin/sh\nkill -9 "-$1"\n'}.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    stored(rotated(), tmp_path / "a.zarr")
    words = (
        "--queue short --jobs 1 --cores 1 --host 127.0.0.1 --wait 90 -- a.zarr -o out --no-report"
    )
    try:
        assert slurm.main(words.split()) == 0
    finally:
        with suppress(OSError):
            os.killpg(int((tmp_path / "job.id").read_text()), signal.SIGKILL)
    assert "#SBATCH -p short" in (tmp_path / "job.sh").read_text()
    assert "a.zarr,ok" in (tmp_path / "out" / "results.csv").read_text()
