"""Which scenes a batch holds, and what their result folders are called."""

import glob
import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from frmap.errors import SettingsError
from frmap.storage import archive
from frmap.storage.locations import Remote, StorageOptions, StrPath, location_of
from frmap.storage.read_errors import product_errors
from frmap.storage.split_files import parts_of
from frmap.storage.text import read_text
from frmap.storage.urls import identity, is_url, redact

_SUFFIX = re.compile(r"(\.(zarr|h5|hdf5|zip|nc|dim|ann|xemt|tiff?|vrt))+$", re.IGNORECASE)
_QUOTED = re.compile(r"""(["'“‘])(.*)["'”’]""")
_BLANKS = " \t\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\x1a"
_NAME_CHARACTERS = 60


@dataclass(frozen=True)
class Entry:
    #: An absolute path, or a URL with any credentials.
    address: str = field(repr=False)

    @property
    def shown(self) -> str:
        return redact(self.address) if is_url(self.address) else self.address

    @property
    def name(self) -> str:
        return self.shown.rstrip("/").rpartition("/")[2]

    @property
    def identity(self) -> str:
        return identity(self.address) if is_url(self.address) else os.path.realpath(self.address)

    @property
    def folder(self) -> str:
        """The name of its result folder, NAME-HASH, whatever else the batch holds."""
        label = re.sub(r"[^\w.-]+", "_", stem(self.name)).lstrip("._-")[:_NAME_CHARACTERS]
        digest = hashlib.sha256(os.fsencode(self.identity)).hexdigest()
        return f"{label or 'scene'}-{digest[:10]}"


def stem(name: str) -> str:
    """A product's name without the suffix of its format."""
    return _SUFFIX.sub("", archive.SUFFIX.sub("", name)) or name


def expand(
    patterns: Iterable[StrPath], storage_options: StorageOptions = None, base: Path | None = None
) -> list[Entry]:
    """The scenes that paths, URLs and globs name. A missing path stays, to fail in its turn."""
    found: list[Entry] = []
    for pattern in (os.fspath(given) for given in patterns):
        if not pattern or "\0" in pattern:
            raise SettingsError(f"{pattern[:40]!r} is not a path", "Give products or globs.")
        matches = _remote(pattern, storage_options) if is_url(pattern) else _local(pattern, base)
        if not matches:
            shown = redact(pattern) if is_url(pattern) else pattern
            raise SettingsError("this pattern matches nothing", "Check it.", shown)
        found += map(Entry, matches)
    return found


def distinct(entries: Iterable[Entry]) -> list[Entry]:
    """Each scene once, under the first path that names it."""
    first: dict[str, Entry] = {}
    for entry in entries:
        first.setdefault(entry.identity, entry)
    return list(first.values())


def read_list(file: Path) -> list[Entry]:
    """One path, URL or glob a line, relative to the list's folder. # begins a comment line."""
    text = read_text(file.expanduser(), SettingsError)
    if "\0" in text:
        raise SettingsError(
            "is not a list of scenes in plain text", "Save it as UTF-8, one path a line.", file
        )
    base = file.expanduser().absolute().parent
    lines = (line.strip(_BLANKS) for line in text.split("\n"))
    paths = [_listed_path(line, base) for line in lines if line and not line.startswith("#")]
    return expand(filter(None, paths), base=base)


def _listed_path(line: str, base: Path) -> str:
    """The path without quotes, trailing commas or backslashes, unless a file has that name."""
    try:
        os.fsencode(line)
    except UnicodeEncodeError:  # An ASCII locale; the names on disk are still UTF-8.
        line = os.fsdecode(line.encode(errors="surrogatepass"))
    if is_url(line) or os.path.lexists(base / line):
        return line
    line = line.rstrip(f",;{_BLANKS}")
    if quoted := _QUOTED.fullmatch(line):
        line = quoted[2].replace('""', '"')
    spellings = (
        unicodedata.normalize(form, text)
        for text in (line, line.replace("\\", "/"))
        for form in ("NFC", "NFD")
    )
    return next((text for text in (line, *spellings) if os.path.lexists(base / text)), line)


def _local(pattern: str, base: Path | None) -> list[str]:
    text, root = os.path.expanduser(pattern.removeprefix("file://")), base or Path.cwd()  # noqa: PTH111
    names = [text]
    if glob.has_magic(text) and not os.path.lexists(root / text):
        names = sorted(glob.glob(text, root_dir=root, recursive=True))  # noqa: PTH207
    # The parts of a split archive are one scene.
    paths = (parts_of(root / name)[0] for name in names)
    return [os.path.realpath(path) if ".." in path.parts else str(path) for path in paths]


def _remote(pattern: str, storage_options: StorageOptions) -> list[str]:
    # In a URL, ? begins the query.
    if "*" not in pattern.partition("?")[0]:
        return [pattern]
    place = location_of(pattern, storage_options)
    assert isinstance(place, Remote)
    with product_errors(pattern):
        place.system.invalidate_cache()
        keys = sorted(place.system.glob(place.key))
    return [place.at(key).address for key in keys]
