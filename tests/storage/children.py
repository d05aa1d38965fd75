"""What the tests of outputs run in child processes."""

import os
import resource
import shutil
import sys
import time

import numpy as np

from frmap.errors import OutputError
from frmap.formats.saving import save_scene
from frmap.results.folder import save_result
from frmap.storage import atomic_write
from frmap.storage.atomic_write import OutputKind, Target
from frmap.storage.locations import location_of
from tests.jobs import contents, mount_privately, names

FOLDER = OutputKind(lambda place: "mine" not in place.names(), ("marker",))


def version(number):
    return {name: f"{name} {number}".encode() for name in ("marker", "z/a", f"only-{number}")}


def fill(folder, number):
    for name, content in version(number).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def publish(path, number, way="rename"):
    if way == "current folder":
        os.chdir(path)
    if way == "no exchange":
        atomic_write.rename = lambda *_, **__: False
    with Target(location_of(path), FOLDER, overwrite=True).staged_locally() as stage:
        fill(stage, number)


def recover(path):
    Target(location_of(path), FOLDER, overwrite=True)


def write_for_ever(path, flag):
    with Target(location_of(path), FOLDER, overwrite=True).staged_locally() as stage:
        fill(stage, 7)
        flag.touch()
        time.sleep(60)


def publish_on_a_mount(path):
    mount_privately(path)
    seen = []
    for number in (1, 2):
        publish(path, number)
        seen.append(contents(path))
    return seen


def save_with_little_room(folder, way, data, name, options, shares):
    """Save over an earlier output, with room for each share of it. Returns what went wrong."""
    save = save_result if "faraday" in data else save_scene
    if way == "tmpfs":
        mount_privately(folder, "8m")
    path, faults = folder / name, []
    save(data, path, **options)
    earlier, noise = contents(path), folder.parent / "stderr"
    sizes = [len(content) for content in earlier.values()]
    with noise.open("wb") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())
    for share in shares:
        if way == "tmpfs":
            (folder / "filler").unlink(missing_ok=True)
            free = shutil.disk_usage(folder).free
            needed = int(np.sum(-(-np.array(sizes) // 4096))) * 4096
            (folder / "filler").write_bytes(bytes(free - int(share * needed)))
        else:
            limit = int(share * max(sizes))
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
        try:
            save(data, path, overwrite=True, **options)
            faults.append(f"{share}: no error")
        except OutputError as error:
            cause = "the disk is full" if way == "tmpfs" else "larger than this system allows"
            if cause not in error.cause or error.path != str(path):
                faults.append(f"{share}: {error}")
        if contents(path) != earlier or set(names(folder)) - {name, "filler"}:
            faults.append(f"{share}: left {names(folder)}, or changed the earlier output")
    return faults + noise.read_text().splitlines()
