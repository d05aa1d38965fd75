import pytest

from benchmarks.loopback import serving
from frmap.storage import web_requests
from tests.remote.archive import SIGNATURE, TOKEN


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FRMAP_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("FRMAP_CACHE_LIMIT_GB", raising=False)
    monkeypatch.delenv("FRMAP_TOKENS", raising=False)
    monkeypatch.setattr(web_requests, "FIRST_WAIT_S", 1e-4)
    return tmp_path / "cache" / "unpacked"


@pytest.fixture
def served(tmp_path):
    (tmp_path / "served").mkdir()
    return tmp_path / "served"


@pytest.fixture
def server(served):
    with serving(served) as running:
        yield running


@pytest.fixture
def gate(served, server):
    """Like Earthdata: it wants a token, and redirects to `server` with a signed link."""
    server.signature = SIGNATURE
    with serving(served, token=TOKEN, redirect_to=server) as running:
        yield running
