"""Zips and tars, whole or split: unpacked once into a cache, under one set of guards."""

import json
import lzma
import os
import re
import shutil
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, BinaryIO

from frmap.errors import ProductError
from frmap.pixels.cache_claims import Claim
from frmap.scene.dataset import CHANNELS, check_channels
from frmap.storage import split_files, tar_stream
from frmap.storage.archive_cache import Sizes, check_room, claimed_copy, is_complete, staged
from frmap.storage.bands import CHANNEL_WORD

MAX_BYTES = 10**12
MAX_MEMBERS = 200_000
#: This matches the end of an archive's name, including the number of a part.
SUFFIX = re.compile(r"\.(zip|tar|tgz|tbz2?|txz|tar\.(gz|bz2|xz))(\.\d{2,4})?$", re.IGNORECASE)

# Below this, unpacking is quick and the format's own reader gives the better message.
_SCREENED_BYTES = 2**27
_HEAD_BYTES = 4096
_PEEK_BYTES = 2**24
_TAR_INDEX = PurePosixPath(".frmap-members.json")
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, ValueError)

#: A check takes a member's name and first bytes, and may refuse the archive by raising.
MemberCheck = Callable[[str, bytes], None]


def find(path: Path) -> list[Path]:
    """A folder's archives by name, or a file by name or content. A split one is its first part."""
    if path.is_dir():
        files = (entry for entry in sorted(path.iterdir()) if not entry.name.startswith("."))
        named = [file for file in files if SUFFIX.search(file.name) and file.is_file()]
        return list(dict.fromkeys(split_files.parts_of(file)[0] for file in named))
    if SUFFIX.search(path.name):
        return split_files.parts_of(path)[:1]
    with path.open("rb") as file, suppress(*_DAMAGE, OSError):
        if file.read(4) == b"PK\x03\x04" or tar_stream.is_tar(file):
            return [path]
    return []


def peek(path: Path) -> tuple[list[str], bool]:
    """The names that can be had quickly, and whether they are all of them."""
    with _opened(path) as (file, is_zip):
        if is_zip:
            with zipfile.ZipFile(file) as archive:
                return archive.namelist(), True
        names = []
        for member, _ in tar_stream.members(file):
            names.append(member.name)
            if member.offset_data + member.size > _PEEK_BYTES:
                return names, False
        return names, True


def unpack(
    path: Path, screen: MemberCheck | None = None, claims: list[Claim] | None = None
) -> Path:
    """The folder that holds the content of `path`; reused while that content is unchanged.

    `screen` may refuse a large archive before minutes go into unpacking it. The folder is safe from
    the cache's limit while the claim lives that is added to `claims`.
    """
    claims = [] if claims is None else claims
    with _opened(path) as (file, is_zip):
        return (_unpack_zip if is_zip else _unpack_tar)(file, path, screen, claims)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, bool]]:
    """The archive's bytes and whether it is a zip, with damage reported as such."""
    with split_files.open_joined(path) as file:
        is_zip = file.read(4) == b"PK\x03\x04"
        try:
            if not is_zip and re.search(r"\.zip(\.\d+)?$", path.name.lower()):
                is_zip = not tar_stream.is_tar(file)
            yield file, is_zip
        except (*_DAMAGE, OSError) as failure:
            if isinstance(failure, PermissionError):
                raise
            cause = f"is a damaged or truncated {'zip' if is_zip else 'tar archive'} ({failure})"
            if split_files.is_part(path):
                cause += f": {split_files.likely_fault(path)}"
            elif path.with_suffix(".z01").exists():
                raise _unsupported("it spans several files, from .z01 on", path) from failure
            raise ProductError(cause, "Download it again.", path) from failure
        except NotImplementedError as failure:
            raise _unsupported(str(failure), path) from failure


def _unsupported(reason: str, path: Path) -> ProductError:
    return ProductError(
        f"is a kind of zip that Python cannot unpack ({reason})",
        "Unpack it with another tool, and give the folder.",
        path,
    )


class _Guard:
    """Admits members one by one, and lists the files to write by their relative paths."""

    def __init__(self, archive: Path) -> None:
        self.archive, self.count, self.bytes = archive, 0, 0
        self.sizes: dict[PurePosixPath, int] = {}

    def admit(self, given: str, size: int | None, fault: str | None) -> PurePosixPath | None:
        """Where to write the member, if anywhere. A folder has no `size`."""
        name = PurePosixPath(given.replace("\\", "/"))
        if name.is_absolute() or ".." in name.parts or re.search(r"(^|/)\w:", str(name)):
            fault = "would be written outside the target folder"
        elif name in self.sizes:
            fault = fault or "occurs twice"
        if fault:
            raise ProductError(
                f"its member {given!r} {fault}",
                "Use the archive as the agency shipped it.",
                self.archive,
            )
        self.count, self.bytes = self.count + 1, self.bytes + (size or 0)
        if self.count > MAX_MEMBERS or self.bytes > MAX_BYTES:
            raise ProductError(
                f"claims at least {self.count} files of {self.bytes:.3g} bytes in all (the limits "
                f"are {MAX_MEMBERS} files and {MAX_BYTES:.0e} bytes)",
                "If that is right, unpack it yourself and give the folder.",
                self.archive,
            )
        if size is None or not name.parts or name.parts[0] in ("__MACOSX", _TAR_INDEX.name):
            return None
        self.sizes[name] = size
        return name


def _unpack_zip(
    file: BinaryIO, path: Path, screen: MemberCheck | None, claims: list[Claim]
) -> Path:
    guard, members = _Guard(path), {}
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            fault = "is encrypted" if member.flag_bits & 1 else None
            if stat.S_ISLNK(member.external_attr >> 16):
                fault = "is a symbolic link"
            if member.header_offset < 0:
                raise zipfile.BadZipFile(f"{member.filename} lies before the start of the file")
            size = None if member.filename.endswith(("/", "\\")) else member.file_size
            if name := guard.admit(member.filename, size, fault):
                members[name] = member
        listing = [(str(name), member.file_size, member.CRC) for name, member in members.items()]
        target = _target(path, ascii(listing).encode(), claims)
        if is_complete(target, guard.sizes):
            return target
        if guard.bytes >= _SCREENED_BYTES:
            for name, member in members.items():
                with archive.open(member) as packed:
                    if screen:
                        screen(name.name, packed.read(_HEAD_BYTES))
            _check_quad_pol(guard.sizes, path)
        with staged(target, guard.sizes, path) as staging:
            check_room(guard.bytes, path)
            for name, member in members.items():
                # zipfile checks the CRC, and never yields more than the declared size.
                with archive.open(member) as packed:
                    _write(b"", packed, staging / name, member.file_size)
    return target


def _unpack_tar(
    file: BinaryIO, path: Path, screen: MemberCheck | None, claims: list[Claim]
) -> Path:
    """Listing a compressed tar takes as long as unpacking it, so the copy keeps the list."""
    guard, target = _Guard(path), _target(path, _tar_identity(file, path), claims)
    with suppress(OSError, ValueError, AttributeError):
        listed = json.loads((target / _TAR_INDEX).read_bytes())
        if is_complete(target, {PurePosixPath(name): size for name, size in listed.items()}):
            return target
    with staged(target, guard.sizes, path) as staging:
        for member, packed in tar_stream.members(file):
            size = member.size if packed else None
            if (name := guard.admit(member.name, size, _tar_fault(member))) and packed:
                check_room(member.size, path)
                start = packed.read(_HEAD_BYTES)
                if screen and guard.bytes >= _SCREENED_BYTES:
                    screen(name.name, start)
                _write(start, packed, staging / name, member.size)
        index = json.dumps({str(name): size for name, size in guard.sizes.items()})
        guard.sizes[_TAR_INDEX] = (staging / _TAR_INDEX).write_bytes(index.encode())
    return target


def _tar_fault(member: tarfile.TarInfo) -> str | None:
    if member.isfile() or member.isdir():
        return None
    if member.issym() or member.islnk():
        return f"is a {'symbolic' if member.issym() else 'hard'} link"
    return "is a device or a pipe"


def _tar_identity(file: BinaryIO, path: Path) -> bytes:
    """Sizes, change times and both ends; a compressed tar ends with its checksum."""
    stats = [(part.stat().st_size, part.stat().st_mtime_ns) for part in split_files.parts_of(path)]
    size = file.seek(0, os.SEEK_END)
    identity = ascii(stats).encode()
    for offset in (0, max(size - 2**20, 0)):
        file.seek(offset)
        identity += file.read(2**20)
    return identity


def _target(path: Path, identity: bytes, claims: list[Claim]) -> Path:
    stem = SUFFIX.sub("", path.name) if SUFFIX.search(path.name) else path.stem
    return claimed_copy(stem, identity, claims)


def _check_quad_pol(sizes: Sizes, path: Path) -> None:
    """If nearly all bytes are in files named for a channel, all four channels must be there."""
    labelled_bytes = sum(
        size
        for name, size in sizes.items()
        if CHANNEL_WORD.search(name.name.lower())
        and not (name.suffix.lower() in (".h5", ".nc") or SUFFIX.search(name.name))
    )
    if labelled_bytes > 0.9 * sum(sizes.values()):
        check_channels(CHANNEL_WORD.findall(" ".join(map(str, sizes)).lower()), CHANNELS, path)


def _write(start: bytes, rest: IO[bytes], path: Path, size: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        file.write(start)
        shutil.copyfileobj(rest, file, 2**20)
        if file.tell() != size:
            raise EOFError(f"{path.name} is shorter than declared")
