"""GET requests that are tried again when they fail, and keep credentials to their own host.

aiohttp would follow a redirect with all headers but two, so redirects are followed here. No text
of aiohttp's or of the server's goes into a message, since either may quote the address.
"""

import os
import random
import re
import ssl
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import lru_cache
from time import monotonic, sleep
from typing import Any, TypeVar
from urllib.parse import quote, urljoin
from uuid import uuid4

import aiohttp
from fsspec.asyn import sync
from fsspec.implementations.http import HTTPFileSystem
from yarl import URL

from frmap.errors import ProductError
from frmap.storage.server_status import BUSY_STATUSES, ServerRefusal, refusal, status_in_words
from frmap.storage.tokens import Origin

T = TypeVar("T")
#: A receiver takes an answer and reads its body. It is called again if that breaks off.
Receiver = Callable[[aiohttp.ClientResponse], Awaitable[T]]

ATTEMPTS, FIRST_WAIT_S, LONGEST_WAIT_S = 9, 0.1, 8.0
#: A host that has never answered is more likely misspelt than busy.
_ATTEMPTS_AT_FIRST_CONTACT = 3
_PATIENCE_S, _LONGEST_RETRY_AFTER_S = 120, 30
_TIMEOUT = aiohttp.ClientTimeout(total=None, sock_connect=15, sock_read=60)
_MOST_REDIRECTS = 10
_REDIRECTS = (301, 302, 303, 307, 308)
#: These options say how to connect, and not who connects, so every host gets them.
_CONNECTION_OPTIONS = ("ssl", "verify_ssl", "proxy", "proxy_auth", "timeout", "trust_env")
_BROKEN = (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError, TimeoutError)


@dataclass
class _Memory:
    answered: bool = False
    #: Where each address led last time. Asking there at once saves a request for each range.
    destinations: dict[str, URL] = field(default_factory=dict)


@lru_cache(maxsize=64)
def _memory_of(visit: str) -> _Memory:
    return _Memory()


@dataclass(frozen=True, repr=False)
class WebClient:
    """Requests to the host of one address that the user gave."""

    #: These are the options of fsspec's HTTP file system.
    options: dict[str, Any]
    tokens: dict[Origin, str]
    #: The address's query, and its name and password as the value of an Authorization header.
    query: str = ""
    login: str = ""
    visit: str = field(default_factory=lambda: uuid4().hex)

    def get(self, url: str, headers: dict[str, str], receive: Receiver[T]) -> T:
        """What `receive` makes of the answer to `url`, which has neither query nor password."""
        own = HTTPFileSystem(**self.options)
        bare = _connection_only(own.client_kwargs)
        foreign = HTTPFileSystem(client_kwargs=bare)
        first = _as_given(f"{url}?{self.query}" if self.query else url)
        memory = _memory_of(self.visit)

        def ask(place: URL) -> Any:
            is_own = _same_host(first, place)
            system = own if is_own else foreign
            options = dict(own.kwargs) if is_own else _connection_only(own.kwargs)
            if place != first:
                options.pop("params", None)
            if "timeout" not in own.client_kwargs:
                options.setdefault("timeout", _TIMEOUT)
            given = {**(options.get("headers") or {}), **headers, "Accept-Encoding": "identity"}
            has_login = is_own and _has_login(own.kwargs | {"client_kwargs": own.client_kwargs})
            if not has_login and (login := self._authorization(place, is_own)):
                given["Authorization"] = login
            options.update(headers=given, allow_redirects=False, raise_for_status=False)
            return _persistently(memory, system, place, options, receive)

        if known := memory.destinations.get(url):
            try:
                if not isinstance(answer := ask(known), URL):
                    return answer  # type: ignore[no-any-return]
            except ServerRefusal:
                pass  # The signed link has expired, and the first host will give another.
            memory.destinations.pop(url, None)
        place = first
        for _ in range(_MOST_REDIRECTS):
            if not isinstance(answer := ask(place), URL):
                if place != first:
                    memory.destinations[url] = place
                return answer  # type: ignore[no-any-return]
            place = answer
        raise ProductError(
            f"is redirected more than {_MOST_REDIRECTS} times, as happens when a log-in fails",
            "Check the address and the token.",
        )

    def _authorization(self, place: URL, is_own: bool) -> str:
        if is_own and self.login:
            return self.login
        token = self.tokens.get((place.scheme, place.host or "", place.port or 0))
        return f"Bearer {token}" if token else ""


class _Busy(Exception):
    def __init__(self, status: int, retry_after: str) -> None:
        self.status = status
        self.wait_s = min(int(retry_after), _LONGEST_RETRY_AFTER_S) if retry_after.isdigit() else 0


def _persistently(
    memory: _Memory, system: Any, url: URL, options: dict[str, Any], receive: Receiver[T]
) -> T | URL:
    started, attempt = monotonic(), 0
    while True:
        attempt, attempts, asked_s = attempt + 1, ATTEMPTS, 0
        try:
            answer: T | URL = sync(system.loop, _once, memory, system, url, options, receive)
            return answer
        except _Busy as busy:
            cause, asked_s = f"the server answered {status_in_words(busy.status)}", busy.wait_s
        except aiohttp.ClientSSLError as failure:
            raise _untrusted(url, failure) from None
        except aiohttp.ClientConnectorError as failure:
            cause = f"{url.host} cannot be reached ({_reason(failure.os_error)})"
            attempts = ATTEMPTS if memory.answered else _ATTEMPTS_AT_FIRST_CONTACT
        except _BROKEN as failure:
            how = "timed out" if isinstance(failure, TimeoutError) else "broke off"
            cause = f"the connection to {url.host} {how}"
        except (aiohttp.ClientError, ValueError) as failure:
            raise ProductError(
                f"cannot be requested ({type(failure).__name__})",
                "Check the address, the token and storage_options.",
            ) from None
        if attempt >= attempts or monotonic() - started + asked_s > _PATIENCE_S:
            raise ProductError(
                f"cannot be read: {cause}, in the last of {attempt} attempts",
                "Check the address and the network, or try again later.",
            )
        # Chance keeps the many requests of one run from all coming back at once.
        wait_s = min(FIRST_WAIT_S * 2 ** (attempt - 1), LONGEST_WAIT_S) * random.uniform(0.5, 1)
        sleep(max(wait_s, asked_s))


async def _once(
    memory: _Memory, system: Any, url: URL, options: dict[str, Any], receive: Receiver[T]
) -> T | URL:
    """What was received, or the address to which the server redirects."""
    session = await system.set_session()
    async with session.get(url, **options) as answer:
        memory.answered = True
        if answer.status in _REDIRECTS and "Location" in answer.headers:
            return _as_given(urljoin(str(url), answer.headers["Location"]))
        if answer.status in BUSY_STATUSES:
            raise _Busy(answer.status, answer.headers.get("Retry-After", ""))
        if answer.status not in (200, 206, 416):
            raise refusal(answer.status, url.host)
        return await receive(answer)


def _as_given(url: str) -> URL:
    """Only what cannot be sent is escaped, since any other change would break a signature."""
    escaped = quote(re.sub("%(?![0-9A-Fa-f]{2})", "%25", url), safe="%/:?#[]@!$&'()*+,;=~")
    return URL(escaped, encoded=True)


def _same_host(first: URL, place: URL) -> bool:
    ends = [(each.scheme, each.port) for each in (first, place)]
    is_upgrade = ends == [("http", 80), ("https", 443)]
    return first.host == place.host and (ends[0] == ends[1] or is_upgrade)


def _connection_only(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in _CONNECTION_OPTIONS if name in options}


def _has_login(options: dict[str, Any]) -> bool:
    named = "authorization" in map(str.lower, options.get("headers") or ())
    inner = options.get("client_kwargs")
    return named or bool(options.get("auth")) or bool(inner and _has_login(inner))


def _reason(failure: OSError) -> str:
    if failure.errno and failure.errno > 0:
        return os.strerror(failure.errno)
    return failure.strerror or type(failure).__name__


def _untrusted(url: URL, failure: Exception) -> ProductError:
    cause = failure.__cause__
    reason = cause.verify_message if isinstance(cause, ssl.SSLCertVerificationError) else "no TLS"
    return ProductError(
        f"cannot be read: there is no secure connection to {url.host} ({reason})",
        "Check the address. For an authority of your own, name its file in SSL_CERT_FILE.",
    )
