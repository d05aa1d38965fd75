"""A remote file as h5py reads it: in small blocks, each of which a process fetches once."""

import gc
import io
import os
import struct
import threading
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from frmap.storage.remote_file import RemoteFile

_BLOCK_BYTES, _KEPT_BLOCKS = 2**16, 2**10
#: A longer read is of pixels or of a large table, and would only push the index out.
_LARGEST_KEPT_BYTES = 2**20
_BLOCKS: OrderedDict[tuple[str, int], bytes] = OrderedDict()
_LOCK = threading.Lock()

# A node of a version 1 B-tree of chunks (HDF5 file format, III.A.1) has a header, and then keys
# and children in turn. These are its sizes for an image in a file with 8-byte addresses.
_CHUNK_NODE, _HEADER_BYTES, _KEY_BYTES, _ADDRESS_BYTES = b"TREE\x01", 24, 32, 8


class RemoteStream(io.RawIOBase):
    def __init__(self, file: RemoteFile, size: int, opening: str) -> None:
        self.file, self.size, self.opening = file, size, opening
        self.position = 0
        self.failure: Exception | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        if self.failure:
            raise self.failure
        count = min(len(buffer), self.size - self.position)
        try:
            content = self._read(self.position, count) if count > 0 else b""
        except Exception as failure:
            self.failure = failure
            raise
        memoryview(buffer)[: len(content)] = content
        self.position += len(content)
        return len(content)

    def _read(self, start: int, count: int) -> bytes:
        if count > _LARGEST_KEPT_BYTES:
            (fetched,) = self.file.read([(start, count)])
            content = bytes(fetched)
        else:
            blocks = self._blocks(_numbers(start, count))
            content = b"".join(blocks)[start % _BLOCK_BYTES :][:count]
        if len(content) < count:
            raise EOFError("the server sent less than the file's size promises")
        # HDF5 would ask for the nodes of an index one after the other, each with its own wait.
        nodes = (_numbers(child, count) for child in _children(content) if child < self.size)
        self._blocks(sorted({number for node in nodes for number in node}))
        return content

    def _blocks(self, numbers: Iterable[int]) -> list[bytes]:
        starts = [number * _BLOCK_BYTES for number in numbers if number * _BLOCK_BYTES < self.size]
        with _LOCK:
            found = {start: _BLOCKS.get((self.opening, start), b"") for start in starts}
        spans = [(at, min(_BLOCK_BYTES, self.size - at)) for at in starts if not found[at]]
        for (start, _), content in zip(spans, self.file.read(spans), strict=True):
            found[start] = bytes(content)
        with _LOCK:
            for start, block in found.items():
                _BLOCKS[self.opening, start] = block
                _BLOCKS.move_to_end((self.opening, start))
            while len(_BLOCKS) > _KEPT_BLOCKS:
                _BLOCKS.popitem(last=False)
        return list(found.values())


@contextmanager
def remote_stream(file: RemoteFile, size: int, opening: str) -> Iterator[RemoteStream]:
    """A failed request fails the block, even if HDF5 or a reader took it for a missing field."""
    with RemoteStream(file, size, opening) as stream, _without_collection():
        try:
            yield stream
        finally:
            if stream.failure:
                raise stream.failure


_pausing: list[bool] = []


@contextmanager
def _without_collection() -> Iterator[None]:
    """h5py holds its lock while it waits for bytes.

    If the thread that fetches them collected an h5py object, it would wait for that lock for ever.
    """
    with _LOCK:
        _pausing.append(_pausing[0] if _pausing else gc.isenabled())
        gc.disable()
    try:
        yield
    finally:
        with _LOCK:
            if _pausing.pop() and not _pausing:
                gc.enable()


def _numbers(start: int, count: int) -> range:
    return range(start // _BLOCK_BYTES, (start + count - 1) // _BLOCK_BYTES + 1)


def _children(node: bytes) -> list[int]:
    """The addresses of the nodes below this one. A wrong guess only fetches a block in vain."""
    if len(node) < _HEADER_BYTES or not node.startswith(_CHUNK_NODE):
        return []
    level, entries = struct.unpack_from("<BH", node, len(_CHUNK_NODE))
    places = range(_HEADER_BYTES + _KEY_BYTES, len(node) - 8, _KEY_BYTES + _ADDRESS_BYTES)
    return [struct.unpack_from("<Q", node, at)[0] for at in places[:entries]] if level else []
