"""The one place where the low-level failures of a damaged product become a `ProductError`."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from frmap.errors import FrmapError, OutOfMemory, ProductError, memory_errors
from frmap.storage.locations import StorageOptions, without_secrets
from frmap.storage.server_status import NotOnServer, status_behind, status_in_words
from frmap.storage.urls import is_url, redact

_LONGEST_TEXT = 300
# What parsers and file libraries raise on nonsense. h5py uses RuntimeError and TypeError too.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    ArithmeticError,
    TypeError,
    RuntimeError,
    struct.error,
)


@contextmanager
def product_errors(path: Path | str, options: StorageOptions = None) -> Iterator[None]:
    """Report whatever goes wrong in reading `path` as a `FrmapError`."""
    if is_url(path):
        with _remote_errors(str(path), options), memory_errors():
            yield
        return
    try:
        with memory_errors():
            yield
    except PermissionError as failure:
        raise ProductError(
            "cannot be read (permission denied)", "Check its permissions.", failure.filename or path
        ) from failure
    except _DAMAGE as failure:
        raise ProductError(
            f"is damaged or incomplete ({_describe(failure)})",
            "Download or copy it again; on a cluster, check that every worker sees this path.",
            path,
        ) from failure


@contextmanager
def _remote_errors(url: str, options: StorageOptions) -> Iterator[None]:
    shown = redact(url)
    # Causes are dropped, because a traceback would print the URL with its credentials.
    try:
        yield
    except OutOfMemory:
        raise
    except FrmapError as error:
        raise type(error)(redact(error.cause), redact(error.remedy), shown) from None
    except FileNotFoundError as failure:
        answer = f" ({failure})" if isinstance(failure, NotOnServer) else ""
        raise ProductError(
            f"is no file or folder that can be reached{answer}",
            "Check the URL and storage_options.",
            shown,
        ) from None
    except ImportError as failure:
        raise ProductError(
            f"needs a package that is not installed ({failure})",
            "Install it; for S3, install frmap[s3].",
            shown,
        ) from None
    except Exception as failure:  # Each storage library has exception classes of its own.
        text = redact(without_secrets(str(failure), url, options))
        text = " ".join(text.split())[:_LONGEST_TEXT] or type(failure).__name__
        if status := status_behind(failure):
            raise ProductError(
                f"cannot be read: the server answered {status_in_words(status)} ({text})",
                "Check the URL, the credentials and storage_options.",
                shown,
            ) from None
        raise ProductError(
            f"cannot be read ({text})",
            "Check the URL, storage_options and that the upload is complete.",
            shown,
        ) from None


def _describe(failure: Exception) -> str:
    return " ".join(str(failure).split())[:_LONGEST_TEXT] or type(failure).__name__
