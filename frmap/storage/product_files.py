"""Looking for a product's files, whatever their letter case, without leaving its folder."""

import os
import re
from pathlib import Path, PureWindowsPath

from frmap.errors import ProductError
from frmap.storage.text import decode

_HEAD_BYTES = 4096
_MAX_NAME_BYTES = 255
_MAX_PATH_CHARACTERS = 1000
#: Browsers, download tools and editors add these to a file's name.
_LEFTOVER = re.compile(
    r"(\.(part|partial|filepart|crdownload|download|opdownload|aria2|te?mp|bak|orig)|~)$", re.I
)
_ERROR_PAGE = re.compile(
    r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?"
    r"(<(!doctype html|html|head|body|(\w+:)?\w*(error|exception|fault)\w*)[\s>/]"
    r'|\{\s*"(error\w*|detail|message|status\w*|code)"\s*:)',
    re.DOTALL,
)


def listing(folder: Path) -> dict[str, Path]:
    """A folder's entries by lower-case name, less hidden ones; empty if it cannot be listed."""
    try:
        entries = sorted(folder.iterdir())
    except (OSError, ValueError):
        return {}
    return {entry.name.lower(): entry for entry in entries if not entry.name.startswith(".")}


def ending_with(folder: Path, *endings: str) -> list[Path]:
    return [path for name, path in listing(folder).items() if name.endswith(endings)]


def child(folder: Path, *names: str) -> Path:
    """`folder/name/...`, spelled as it is on disk if it is there in another letter case."""
    for name in names:
        exact = folder / name
        folder = exact if os.path.lexists(exact) else listing(folder).get(name.lower(), exact)
    return folder


def referenced_file(header: Path, name: str, folder: Path | None = None) -> Path:
    """The file that `header` calls `name`, which must lie in `folder` (by default, its own)."""
    folder = folder or header.parent
    written = PureWindowsPath(name)
    parts = written.parts
    if written.anchor:
        root = folder.absolute()
        parts = Path(name).relative_to(root).parts if Path(name).is_relative_to(root) else ()
    if not parts or ".." in parts:
        raise ProductError(
            f"names the file {name!r}, which is outside the product's folder",
            "Keep the files together, and name them relative to the header.",
            header,
        )
    if len(name) > _MAX_PATH_CHARACTERS or max(map(len, map(os.fsencode, parts))) > _MAX_NAME_BYTES:
        raise ProductError("holds a file name that is too long", "Correct that name.", header)
    return child(folder, *parts)


def require_file(path: Path, role: str) -> Path:
    if not path.is_file():
        raise ProductError(
            f"{role} is missing", "Download or unpack the whole product into one folder.", path
        )
    return path


def head(path: Path) -> bytes:
    """The first bytes of a regular file; none for anything else."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:
        return b""


def head_text(path: Path) -> str:
    """The start of a text file in lower case, for recognising it."""
    return decode(head(path)).lower()


def is_leftover(path: Path) -> bool:
    """Whether the name is that of an unfinished download or a backup."""
    return _LEFTOVER.search(path.name) is not None and not path.is_dir()


def is_error_page(path: Path) -> bool:
    """Whether it is a server's HTML, XML or JSON answer, saved under the name of a product."""
    return _ERROR_PAGE.match(head_text(path)) is not None
