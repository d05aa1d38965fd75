"""What the status of a server's answer means to the user."""

from http.client import responses

from frmap.errors import ProductError
from frmap.storage.tokens import TOKENS_VARIABLE

#: After one of these, the same request may well succeed.
BUSY_STATUSES = (408, 425, 429, 500, 502, 503, 504)
LOG_IN = f"Give a valid token for this host in {TOKENS_VARIABLE}, or in storage_options."

_REMEDIES = {
    401: LOG_IN,
    403: "If the link is signed, it may have expired: get a new one. Otherwise check that your "
    "credentials give access to it.",
}


class ServerRefusal(ProductError):
    """The server was reached, and will not give this address."""


def status_in_words(status: int) -> str:
    return f"{status} {responses.get(status, '')}".rstrip()


def refusal(status: int, host: str | None = None) -> Exception:
    """Libraries know a missing file as `FileNotFoundError`, and must not take the rest for that."""
    cause = f"{host or 'the server'} answered {status_in_words(status)}"
    if status in (404, 410):
        return NotOnServer(cause)
    usual = "Try again later." if status in BUSY_STATUSES else "Check the address."
    return ServerRefusal(f"cannot be read: {cause}", _REMEDIES.get(status, usual))


class NotOnServer(FileNotFoundError):
    """Its text says which status the server gave."""


def status_behind(failure: BaseException | None) -> int | None:
    """s3fs turns botocore's error, which holds the status, into one of the system's."""
    while failure is not None:
        if isinstance(response := getattr(failure, "response", None), dict):
            return response.get("ResponseMetadata", {}).get("HTTPStatusCode")  # type: ignore[no-any-return]
        failure = failure.__cause__ or failure.__context__
    return None
