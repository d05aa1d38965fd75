"""docker-compose.yml without a Docker engine: its schema, its promises, and its commands."""

import csv
import importlib.util
import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from importlib.resources import files
from pathlib import Path

import dask
import jsonschema
import pytest
import xarray as xr
import yaml

from frmap import open_result
from tests.jobs import frmap, rotated, stored

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


def test_the_file_follows_the_compose_schema():
    schema = files("check_jsonschema.builtin_schemas") / "vendor" / "compose-spec.json"
    validator = jsonschema.Draft202012Validator(json.loads(schema.read_text(encoding="utf-8")))
    validator.validate(COMPOSE)
    assert not validator.is_valid({"services": {"job": {"comand": "misspelt"}}})


def test_ports_token_user_and_files():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports == ["127.0.0.1:8787:8787", "127.0.0.1:8888:8888"]
    assert "token" not in SERVICES["jupyter"]["command"]
    assert not any("user" in service for service in SERVICES.values())
    dockerfile = (ROOT / "Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", dockerfile, re.MULTILINE) == ["frmap"]
    sent = (ROOT / ".dockerignore").read_text().splitlines()
    for line in re.findall(r"^COPY (?:--\S+ )?(.*) \S+$", dockerfile, re.MULTILINE):
        assert all((ROOT / name).exists() and f"!{name}" in sent for name in line.split())


def test_the_image_compiles_its_kernels_where_the_volume_does_not_hide_them():
    dockerfile = (ROOT / "Dockerfile").read_text()
    cache = re.search(r"NUMBA_CACHE_DIR=(\S+)", dockerfile)
    mounts = {each.rpartition(":")[2] for one in SERVICES.values() for each in one["volumes"]}
    assert not any(Path(cache[1]).is_relative_to(mount) for mount in mounts)
    assert cache[1] in re.search(r"install --directory --owner frmap .*", dockerfile)[0].split()
    step = re.search(r"^USER .*^RUN python -m (\S+)", dockerfile[cache.end() :], re.M | re.S)
    assert importlib.util.find_spec(step[1])


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def stop(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def follow_the_tutorial(here, monkeypatch):
    """Its first cells and its last, on a smaller scene, with the setting that Jupyter is given."""
    address = SERVICES["jupyter"]["environment"]["DASK_SCHEDULER_ADDRESS"]
    address = address.replace("scheduler:8786", f"127.0.0.1:{here['8786']}")
    notebook = json.loads((ROOT / "pipelines" / "tutorial.ipynb").read_text(encoding="utf-8"))
    cells, names = {cell["id"]: "".join(cell["source"]) for cell in notebook["cells"]}, {}
    monkeypatch.chdir(here["/data"])
    with dask.config.set(scheduler_address=address):
        for cell in ("product", "client", "open", "estimate"):
            exec(cells[cell].replace("(6144, 256)", "(512, 64)"), names)
        assert names["client"].scheduler.address == address
        # The volume is all that the containers share.
        assert names["path"].is_relative_to(here["/data"])
        exec(cells["close"], names)


def test_the_services_run_as_local_processes(tmp_path, monkeypatch):
    here = {"8786": free_port(), "8787": 0, "/data": tmp_path}
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}

    def start(service):
        """The same command, with loopback for the host `scheduler`, free ports and a folder."""
        text = re.sub(
            r"(?<!dask )\bscheduler(?=:| --port)", "127.0.0.1", SERVICES[service]["command"]
        )
        words = shlex.split(re.sub("|".join(here), lambda old: str(here[old[0]]), text))
        words[0] = str(Path(sys.executable).with_name(words[0]))
        process = subprocess.Popen(words, cwd=tmp_path, env=environment, start_new_session=True)
        stack.callback(stop, process)
        return process

    stored(rotated(15), tmp_path / "scenes" / "a.zarr")
    with ExitStack() as stack:
        servers = [start("scheduler")]
        servers += [start("worker") for _ in range(SERVICES["worker"]["deploy"]["replicas"])]
        assert start("job").wait() == 0
        follow_the_tutorial(here, monkeypatch)
        assert [server.poll() for server in servers] == [None] * 3

    with (tmp_path / "results" / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["mean_faraday_deg"]) for row in rows] == pytest.approx([15], abs=0.05)
    frmap("run", rows[0]["input"], "-o", tmp_path / "local", "--no-report").succeeded()
    local, distant = map(
        open_result, (tmp_path / "local", tmp_path / "results" / rows[0]["folder"])
    )
    xr.testing.assert_equal(distant[list(local)], local)
