"""Counting what frmap decompresses, by standing in front of the libraries that do it."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import deflate
import numcodecs

_CODECS = (numcodecs.Zstd, numcodecs.Blosc, numcodecs.GZip, numcodecs.Zlib, numcodecs.LZ4)


@contextmanager
def decoded_chunks():
    """Yields a list that gets the decoded bytes of each gzip HDF5 chunk or compressed Zarr chunk.

    It sees the threads of this process, and so the local cluster, but no other worker.
    """
    sizes = []

    def counted(decode):
        def counting(*arguments, **options):
            decoded = decode(*arguments, **options)
            sizes.append(memoryview(decoded).nbytes)
            return decoded

        return counting

    with ExitStack() as stack:
        for owner, name in [(deflate, "zlib_decompress"), *((each, "decode") for each in _CODECS)]:
            stack.enter_context(patch.object(owner, name, counted(getattr(owner, name))))
        yield sizes
