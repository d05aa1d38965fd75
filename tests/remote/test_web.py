"""Products behind a web server that fails, refuses and redirects."""

import gc
import logging
import shutil
import socket
import ssl
import tomllib
from base64 import b64encode
from pathlib import Path

import aiohttp
import pytest
import xarray as xr

import frmap
from benchmarks.loopback import serving
from frmap import open_scene
from frmap.storage import web_requests
from frmap.storage.tokens import tokens_by_origin
from tests.jobs import contents, rotated, stored
from tests.jobs import frmap as command
from tests.products import nisar
from tests.products.sample import acquisition, assert_pixels, noise
from tests.remote.archive import BEARER, PIXELS, SIGNATURE, TOKEN, granule, refusal, zipped


def test_commands_give_the_results_from_disk(
    served, gate, server, tmp_path, cache, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FRMAP_TOKENS", f"other.example=hush-other {gate.url}={TOKEN}")
    scene = rotated()
    channels = {name: scene[name].values for name in scene.data_vars}
    path = nisar.write(served, channels, acquisition(), name="a.h5", chunks=(32, 32))
    stored(scene, served / "b.zarr", (60, 50))
    zipped(nisar.write(tmp_path / "c", channels, acquisition()).parent, served / "c")
    gate.fail_every = server.fail_every = 4
    gate.faults = server.faults = (503, "reset", 500, "cut", 429)
    printed = []
    for where, source in {"disk": served, "web": gate.url}.items():
        flags = ["--no-report", "--verbose"]
        for words in (
            ["run", f"{source}/a.h5", *flags, "-o", f"{where}/run"],
            ["correct", f"{source}/a.h5", "--from", "disk/run", "-o", f"{where}/a.h5"],
            ["batch", f"{source}/*", *flags, "-o", f"{where}/batch"],
        ):
            outcome = command(*words)
            printed += [outcome.succeeded(), outcome.err]
    folders = [
        [Path(where, "run"), *sorted(Path(where).glob("batch/*/"))] for where in ("disk", "web")
    ]
    assert len(folders[0]) == 4
    for local, remote in zip(*folders, strict=True):
        xr.testing.assert_equal(frmap.open_result(local), frmap.open_result(remote))
    assert Path("web/a.h5").read_bytes() == Path("disk/a.h5").read_bytes() != path.read_bytes()
    assert "hush" not in "".join(printed) + caplog.text + str(contents(Path("web")))
    assert "hush" not in str(contents(tmp_path / "cache"))
    shutil.rmtree(cache)
    assert "3 finished earlier" in command(*words).succeeded()
    assert not cache.exists()
    assert TOKEN not in str(server.requests)
    assert "hush-other" not in str(gate.requests + server.requests)


def test_https_needs_no_extra(served):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert any(name.startswith("aiohttp") for name in project["dependencies"])
    authority = pytest.importorskip("trustme").CA()
    ours, theirs = ssl.create_default_context(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.configure_trust(ours)
    authority.issue_cert("127.0.0.1").configure_cert(theirs)
    granule(served)
    with serving(served, tls=theirs) as server:
        url = f"{server.url}/scene.h5?{SIGNATURE}"
        assert "no secure connection to 127.0.0.1 (unable to get" in refusal(
            lambda: open_scene(url)
        )
        assert_pixels(open_scene(url, storage_options={"ssl": ours}), PIXELS)


@pytest.mark.parametrize("name", ["scene.h5", "scene.zarr", "scene.zip", "granule"])
def test_messages_give_the_status(gate, server, name):
    def opening(url, **options):
        return refusal(lambda: open_scene(url, storage_options=options))

    assert "401 Unauthorized. Give a valid token" in opening(f"{gate.url}/{name}")
    assert "401" in opening(f"{gate.url}/{name}", headers={"Authorization": "Bearer hush-old"})
    assert "403 Forbidden. If the link" in opening(f"{server.url}/{name}?Signature=hush-old")
    assert "404 Not Found" in opening(f"{gate.url}/{name}", **BEARER)
    server.reset()
    server.fail_every = 1
    assert "503 Service Unavailable" in opening(f"{gate.url}/{name}", **BEARER)
    assert len(server.requests) == 9


def test_waits_grow_and_are_bounded(server, monkeypatch):
    waits = []
    monkeypatch.setattr(web_requests, "FIRST_WAIT_S", 0.1)
    monkeypatch.setattr(web_requests, "sleep", waits.append)
    server.fail_every = 1
    refusal(lambda: open_scene(f"{server.url}/a.h5"))
    assert waits[0] <= 0.1 < 3 < waits[-1]
    assert sum(waits) < 21


def test_no_server_is_reported_at_once():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://me:hush@127.0.0.1:{unused.getsockname()[1]}/a.h5?{SIGNATURE}"
        message = refusal(lambda: open_scene(url))
    assert "127.0.0.1 cannot be reached" in message
    assert "of 3 attempts" in message


@pytest.mark.parametrize("name", ["scene.h5", "scene.zarr"])
def test_a_presigned_link_until_it_expires(served, server, name):
    frmap.save_scene(open_scene(granule(served)), served / "scene.zarr")
    server.signature, server.listings = SIGNATURE, False
    scene = xr.open_dataset(f"{server.url}/{name}?{SIGNATURE}", engine="frmap", chunks={})
    assert_pixels(scene, PIXELS)
    assert "hush" not in repr(scene) + repr(scene.encoding) + repr(dict(scene.hh.data.dask))
    server.signature = "renewed"
    assert "403 Forbidden" in refusal(scene.compute)


def test_a_redirect_is_followed_once_until_its_link_expires(served, gate, server):
    granule(served)
    scene = open_scene(f"{gate.url}/scene.h5", storage_options=BEARER)
    assert_pixels(scene, PIXELS)
    assert len(gate.requests) == 1
    server.signature = "renewed"
    assert_pixels(scene, PIXELS)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("way", ["headers", "session", "session's auth", "address"])
def test_no_credential_follows_a_redirect(served, gate, server, way):
    granule(served)
    gate.token, headers = None, {"X-Api-Key": "hush-key", "Cookie": "id=hush-cookie"}
    options = {
        "headers": {"headers": headers, "params": {"key": "hush-key"}},
        "session": {"client_kwargs": {"headers": headers}},
        "session's auth": {"client_kwargs": {"auth": aiohttp.BasicAuth("me", "hush-key")}},
    }
    url = gate.url.replace("//", "//me:hush-key@") if way == "address" else gate.url
    assert_pixels(open_scene(f"{url}/scene.h5", storage_options=options.get(way)), PIXELS)
    secrets = ("hush-key", "hush-cookie", b64encode(b"me:hush-key").decode())
    assert any(secret in str(gate.requests) for secret in secrets)
    assert not any(secret in str(server.requests) for secret in secrets)


def test_a_bare_host_gets_its_token_over_https_only(monkeypatch):
    monkeypatch.setenv("FRMAP_TOKENS", "Data.example=a== http://b.example:81=c")
    assert tokens_by_origin() == {
        ("https", "data.example", 443): "a==",
        ("http", "b.example", 81): "c",
    }
    monkeypatch.setenv("FRMAP_TOKENS", TOKEN)
    assert "HOST=TOKEN" in refusal(tokens_by_origin)


def test_a_login_page_and_a_loop(served, server):
    (served / "login.html").write_text("<html>Log in</html>")
    server.ranges, server.forwards = False, {"/a.h5": "/login.html", "/b.h5": "/b.h5"}
    assert "leads to a web page" in refusal(lambda: open_scene(f"{server.url}/a.h5"))
    frmap.save_scene(rotated(shape=(2, 2)), served / "c.zarr")
    (served / "login.html").write_text("<html>A page that is longer than the chunk</html>")
    server.ranges, server.forwards["/c.zarr/hv/c/0/0"] = True, "/login.html"
    assert "leads to a web page" in refusal(open_scene(f"{server.url}/c.zarr").compute)
    assert "redirected more than" in refusal(lambda: open_scene(f"{server.url}/b.h5"))


def test_a_failed_request_is_never_taken_for_a_missing_field(served, server, monkeypatch):
    monkeypatch.setattr("frmap.storage.hdf5.remote_stream._BLOCK_BYTES", 2048)
    granule(served)
    open_scene(f"{server.url}/scene.h5")
    server.faults = (403,)
    for failing in range(1, len(server.requests) + 1):
        server.fail_every = failing
        server.reset()
        assert "403 Forbidden" in refusal(lambda: open_scene(f"{server.url}/scene.h5"))
    assert gc.isenabled()


def test_a_file_that_is_replaced_or_removed(served, server):
    path = granule(served)
    scene = open_scene(f"{server.url}/scene.h5")
    path.unlink()
    assert "404 Not Found" in refusal(scene.compute)
    granule(served, noise((96, 80), seed=1))
    assert "has changed since it was opened" in refusal(scene.compute)


@pytest.mark.parametrize("name", ["scene.h5", "scene.zarr"])
def test_a_server_without_ranges(served, server, name):
    frmap.save_scene(open_scene(granule(served)), served / "scene.zarr")
    server.ranges = False
    part = open_scene(f"{server.url}/{name}", subset=(slice(40, 90), slice(3, 9)))
    assert_pixels(part, {name: pixels[40:90, 3:9] for name, pixels in PIXELS.items()})


def test_a_result_opens_from_the_web_but_is_not_written_there(served, server):
    result = frmap.retrieve(rotated(), window=20)
    frmap.save_result(result, served / "out", report=False)
    server.listings = False
    xr.testing.assert_equal(frmap.open_result(f"{server.url}/out"), result)
    (served / "out/result.zarr/faraday/c/0/0").unlink()
    assert "lacks the values of faraday" in refusal(lambda: frmap.open_result(f"{server.url}/out"))
    assert "only read" in refusal(lambda: frmap.save_result(result, f"{server.url}/new"))
