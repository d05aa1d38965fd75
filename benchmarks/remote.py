"""What a retrieval costs through a web server: `python -m benchmarks.remote`."""

import frmap
from benchmarks import products
from benchmarks.decoding import decoded_chunks
from benchmarks.harness import Bench, main, mapping
from benchmarks.loopback import serving
from benchmarks.timing import against, row

LATENCY_S = 0.05


class Remote(Bench):
    def rslc(self):
        path, _ = products.as_nisar(self.store, self.scratch)
        with serving(self.scratch) as near, serving(self.scratch, latency_s=LATENCY_S) as far:
            places = [path, *(f"{server.url}/{path.name}" for server in (near, far))]
            disk, prompt, delayed = self.time(list(map(mapping, places)))
            far.reset()
            with decoded_chunks() as decoded:
                mapping(places[-1])()
        against("Gzip RSLC from a server, against the disk", prompt, disk)
        against("The same with 50 ms of latency, against none", delayed, prompt, most=1.5)
        fetched = f"{far.sent_bytes / 1e6:.0f} MB in {len(far.requests)} requests"
        row("Fetched, against the file", fetched, far.sent_bytes / path.stat().st_size, most=1.25)
        share = sum(decoded) / (32 * self.pixels)
        row("Decoded, against the pixels", f"{sum(decoded) / 1e6:.0f} MB", share, most=1.25)

    def subset(self):
        with serving(self.store.parent) as server:
            url, part = f"{server.url}/{self.store.name}", (slice(300, 800), slice(1000, 1500))
            pixels = 4 * frmap.open_scene(url, subset=part).compute().hh.nbytes
        fetched = f"{server.sent_bytes / 1e6:.1f} MB in {len(server.requests)} requests"
        row("A subset of plain Zarr, against its pixels", fetched, server.sent_bytes / pixels)


if __name__ == "__main__":
    main(Remote, __doc__)
