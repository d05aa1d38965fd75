"""For tests of whole jobs: small scenes, the command in this process, and cheap child processes."""

import ctypes
import logging
import multiprocessing
import os
import signal
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from itertools import count
from pathlib import Path

import pytest

from frmap.cli import main
from tests.reference import rotated_scene

CHANNELS, DIMS = ("hh", "hv", "vh", "vv"), ("azimuth", "range")

# Children are forked from one process that has done the imports, and so start at once.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "frmap.batch.picture",
        "frmap.cli",
        "frmap.cluster",
        "frmap.workflows.correct",
        "frmap.formats.saving",
        "frmap.formats.zarr_store.writer",
        "frmap.formats.geotiff_writer",
        "frmap.formats.rasters",
        "frmap.storage.zarr_chunks",
        "h5py",
        "numba.np.arraymath",
        "numba.np.linalg",
        "pytest",
        "rasterio",
        "scipy.linalg",
    ]
)
_CHANGES = ("os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.chmod")


def rotated(angle=10.0, shape=(120, 100), seed=0):
    return rotated_scene(shape, angle, seed=seed, noise=0.01)


def stored(scene, path, chunks=None):
    """Written by xarray, not by frmap."""
    encoding = {name: {"chunks": chunks} for name in scene.data_vars} if chunks else None
    scene.to_zarr(path, consolidated=False, mode="w", encoding=encoding)
    return path


def contents(path):
    """The bytes of every file at or below `path`, hidden ones too."""
    files = [path] if path.is_file() else sorted(filter(Path.is_file, path.rglob("*")))
    return {str(file.relative_to(path)): file.read_bytes() for file in files}


def names(folder):
    return sorted(entry.name for entry in folder.iterdir())


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def succeeded(self):
        assert self.status == 0, self.err
        return self.out

    def refused(self, *phrases):
        """Exit 2 and exactly one message, which is returned."""
        lines = [line for line in self.err.splitlines() if not line.startswith("Dashboard: ")]
        assert (self.status, len(lines)) == (2, 1), self.err
        assert lines[0].startswith("Error: ")
        assert all(str(phrase) in lines[0] for phrase in phrases), lines[0]
        return lines[0]


def frmap(*words):
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        status = main([str(word) for word in words])
    return Outcome(status, out.getvalue(), err.getvalue())


@contextmanager
def child(function, *arguments):
    """`function` must be in a module of helpers: test modules cannot be imported by name."""
    process = _FORKS.Process(target=function, args=arguments, daemon=True)
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def in_child(function, *arguments):
    """What `function` returns in a process of its own, or None if that is killed."""
    receiver, sender = _FORKS.Pipe(duplex=False)
    with receiver, child(_answer, sender, function, arguments) as process:
        sender.close()
        try:
            answer = receiver.recv()
        except EOFError:
            process.join()
            assert process.exitcode == -signal.SIGKILL
            return None
    if isinstance(answer, PermissionError):
        pytest.skip(str(answer))
    return answer


def _answer(sender, function, arguments):
    try:
        sender.send(function(*arguments))
    except PermissionError as refusal:
        sender.send(refusal)


def killed_command(step, folder, *words):
    """`frmap WORDS` in a child, killed at that step. Returns the number of steps if it ends."""
    return in_child(killed_at, step, folder, _succeed, *words)


def _succeed(*words):
    outcome = frmap(*words)
    assert outcome.status in (0, 1), outcome.err


def killed_at(step, folder, function, *arguments):
    """Run `function`, with SIGKILL just before its change number `step` below `folder`.

    Returns the number of changes if it gets to its end.
    """
    steps = count()

    def watch(event, details):
        writes = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if writes or event in _CHANGES:
            path = str(details[0])
            # A tree is removed by names relative to its open folders.
            inside = path.startswith(str(folder)) or (event in _CHANGES and "/" not in path)
            if inside and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    function(*arguments)
    return next(steps)


def mount_privately(folder, size="64m"):
    """An empty file system over `folder`, for this process alone."""
    libc, user, group = ctypes.CDLL(None), os.getuid(), os.getgid()
    new_user_and_mount_namespaces = 0x10000000 | 0x00020000
    if not hasattr(libc, "unshare") or libc.unshare(new_user_and_mount_namespaces):
        raise PermissionError("this system allows no private mounts")
    Path("/proc/self/setgroups").write_text("deny")
    Path("/proc/self/uid_map").write_text(f"0 {user} 1")
    Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    if libc.mount(b"tmpfs", bytes(folder), b"tmpfs", 0, f"size={size}".encode()):
        raise PermissionError("this system allows no private mounts")


@contextmanager
def mock_s3():
    """A server on loopback with the bucket `data`. Yields the fsspec file system."""
    import fsspec

    pytest.importorskip("s3fs")
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", url)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": url})
        patch.setattr(logging.getLogger("werkzeug"), "disabled", True)
        system = fsspec.filesystem("s3", use_listings_cache=False)
        system.mkdirs("data", exist_ok=True)
        yield system
        system.rm("data", recursive=True)
    server.stop()
