"""From the path that a user gives to the one product that it means.

Each format's module has two functions. `find(path)` lists the main path of each product that an
existing file or folder is, belongs to or directly contains, including those that will be refused;
it is cheap and does not raise for foreign files. `read(main)` returns the scene.
"""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Generic, TypeVar

from frmap.errors import FrmapError, ProductError
from frmap.findings import Finding, finding
from frmap.formats.product_names import belongs_to, holds_another_product, may_be_product
from frmap.pixels.cache_claims import Claim
from frmap.scene.assumptions import distinct_notes
from frmap.scene.dataset import check_not_compact
from frmap.storage import archive
from frmap.storage.product_files import is_error_page, is_leftover, listing
from frmap.storage.read_errors import product_errors
from frmap.storage.urls import is_url, redact

#: Where two formats claim the same path, the earlier one wins.
FORMATS = (
    "zarr_store",
    "nisar",
    "ceos",
    "biomass",
    "saocom",
    "uavsar",
    "dimap",
    "polsarpro",
    "netcdf",
)
#: Most products hold loose rasters, so these are tried only when nothing else is found.
LAST_RESORT = ("rasters",)

_FOLDERS_DOWN = 2
_MAX_FOLDERS = 500
_MAX_NESTED_ARCHIVES = 2
_ARCHIVE = "archive"
_NAMES_SHOWN = 6

T = TypeVar("T")


@dataclass(frozen=True)
class Product:
    #: The name of the module that reads it.
    format: str
    main: Path
    #: The zip or tar that it was unpacked from.
    archive: Path | None = None
    #: These say what else the folder holds.
    notes: tuple[Finding, ...] = ()


def reader(format_name: str) -> ModuleType:
    return import_module(f"frmap.formats.{format_name}")


def existing_path(path: str | os.PathLike[str]) -> Path:
    """The absolute form of a local path, which workers in other folders can use."""
    text = os.fspath(path)
    if is_url(text):
        raise ProductError("must be a local file here", "Download it first.", redact(text))
    if not text:
        raise ProductError("the path is empty", "Give the product's folder or file.")
    # os.path does not raise for unknown users, overlong names or unreadable parents.
    local = Path(os.path.expanduser(text.removeprefix("file://"))).absolute()  # noqa: PTH111
    if not (os.path.isfile(local) or os.path.isdir(local)):  # noqa: PTH112, PTH113
        raise ProductError("no such file or folder", "Check the path.", local)
    # Links are otherwise kept: a product's files may be links into a store under other names.
    return local.resolve() if ".." in local.parts else local


def locate(path: Path) -> Product:
    """The only product at or just below `path` that opens. Archives are unpacked."""
    return open_product(path, lambda product: reader(product.format).read(product.main))[0]


def open_product(path: Path, read: Callable[[Product], T]) -> tuple[Product, T]:
    """The same, and what `read` makes of it."""
    return _Search(path, read, None, _MAX_NESTED_ARCHIVES).run()


class _Search(Generic[T]):
    """Tries candidates, nearest first, so that one that is refused stops or hides no other."""

    def __init__(
        self, top: Path, read: Callable[[Product], T], outer: Path | None, nesting: int
    ) -> None:
        self.top, self.read, self.outer, self.nesting = top, read, outer, nesting
        self.levels = [[top]]
        self.refused: dict[Path, FrmapError] = {}
        self.error_pages: list[Path] = []
        self.too_deep: list[Path] = []

    def run(self) -> tuple[Product, T]:
        if is_error_page(self.top):
            raise self._error_page(self.top)
        failure: FrmapError | None = None
        for formats in (FORMATS, LAST_RESORT, ()):
            for depth in range(_FOLDERS_DOWN + 1):
                try:
                    products = self._candidates(formats, depth)
                except _TooManyFoldersError as too_wide:
                    raise failure or too_wide from None
                if opened := self._only_one(products):
                    return self._with_neighbours(opened[0], depth), opened[1]
                if products and failure is None:
                    lone = self.refused[products[0].main]
                    failure = self._several(products) if len(products) > 1 else lone
            if failure and self.top.is_file():
                break
        if failure or self.error_pages:
            raise failure or self._error_page(self.error_pages[0])
        raise self._nothing_found()

    def _nothing_found(self) -> ProductError:
        if self.too_deep:
            return ProductError(
                f"holds archives nested more than {_MAX_NESTED_ARCHIVES} deep "
                f"({self.too_deep[0].name})",
                "Unpack it yourself, and give the innermost archive.",
                self.outer,
            )
        names = [name for level in self.levels for folder in level for name in listing(folder)]
        check_not_compact(names, self.outer or self.top)
        is_file = self.top.is_file()
        return ProductError(
            f"{'is not a' if is_file else 'holds no'} product that frmap knows",
            "It reads Zarr, NISAR, ALOS CEOS, BIOMASS, SAOCOM, UAVSAR, BEAM-DIMAP, PolSARpro, "
            "netCDF, and rasters with HH, HV, VH and VV in their names.",
            self.outer or self.top,
        )

    def _level(self, depth: int) -> list[Path]:
        if depth == len(self.levels):
            self.levels.append(_subfolders(self.levels[-1], self.top))
        return self.levels[depth]

    def _candidates(self, formats: tuple[str, ...], depth: int) -> list[Product]:
        """Those not yet refused. With no `formats`, the archives."""
        found: dict[Path, Product] = {}
        for folder in self._level(depth):
            for product in _products_at(folder, formats):
                main = product.main
                if is_error_page(main):
                    self.error_pages.append(main)
                elif self._is_untried(main, formats):
                    found.setdefault(main, replace(product, archive=self.outer))
        if formats:
            return list(found.values())
        if not self.nesting:
            self.too_deep += found
            return []
        return [found[main] for main in self._likely_archives(list(found))]

    def _is_untried(self, main: Path, formats: tuple[str, ...]) -> bool:
        if main in self.refused or (is_leftover(main) and not self.top.is_file()):
            return False
        # The images of a refused product would open without its header.
        return formats == FORMATS or not any(belongs_to(main, other) for other in self.refused)

    def _likely_archives(self, paths: list[Path]) -> list[Path]:
        if len(paths) < 2:
            return paths
        damaged: dict[Path, FrmapError] = {}
        likely = []
        for path in paths:
            try:
                with product_errors(path):
                    names, whole = archive.peek(path)
            except FrmapError as error:
                damaged[path] = error
                continue
            if not whole or any(map(may_be_product, names)):
                likely.append(path)
        if likely:
            self.refused |= damaged
        return likely or list(damaged) or paths

    def _only_one(self, products: list[Product]) -> tuple[Product, T] | None:
        if len(products) > 1 and products[0].format == _ARCHIVE:
            raise self._several(products)
        opened = []
        for product in products:
            try:
                opened.append(self._open(product))
            except FrmapError as error:
                self.refused[product.main] = error
            if len(opened) > 1:
                raise self._several([each for each in products if each.main not in self.refused])
        return opened[0] if opened else None

    def _open(self, product: Product) -> tuple[Product, T]:
        if product.format != _ARCHIVE:
            return product, self.read(product)
        claims: list[Claim] = []  # What is read from the folder then holds the claim itself.
        with product_errors(product.main):
            folder = archive.unpack(product.main, partial(_screen_ceos, product.main), claims)
        return _Search(folder, self.read, self.outer or product.main, self.nesting - 1).run()

    def _with_neighbours(self, product: Product, depth: int) -> Product:
        """`product` with notes on what else is there. A bare copy must not hide its original."""
        if self.top.is_file():
            return product
        if product.format == "polsarpro" and product.archive == self.outer:
            others = tuple(name for name in FORMATS if name != product.format)
            for deeper in range(depth + 1, _FOLDERS_DOWN + 1):
                try:
                    candidates = self._candidates(others, deeper)
                except _TooManyFoldersError:
                    break
                if original := self._only_one(candidates):
                    raise self._several([product, original[0]])
        notes = [
            finding("product-passed-over", file=self._shown(main), cause=error.cause.rstrip("."))
            for main, error in self.refused.items()
        ]
        if product.format in LAST_RESORT:
            notes += [
                finding("error-page-found", file=self._shown(page)) for page in self.error_pages
            ]
        if product.archive == self.outer and product.main.is_relative_to(self.top):
            notes += [
                finding("another-scene-nearby", file=self._shown(path))
                for folders in self.levels[: depth + 1]
                for folder in folders
                for path in archive.find(folder)
                if holds_another_product(path, product.main)
            ]
        return replace(product, notes=(*product.notes, *distinct_notes(notes))[:_NAMES_SHOWN])

    def _shown(self, path: Path) -> str:
        folder = self.top if self.top.is_dir() else self.top.parent
        return path.name if path == folder else os.path.relpath(path, folder)

    def _several(self, products: list[Product]) -> ProductError:
        names = sorted(self._shown(_file_naming(product)) for product in products)
        listed = ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
        where = f"; they are unpacked in {self.top}" if self.outer else ""
        return ProductError(
            f"holds {len(names)} scenes ({listed})",
            f"Give the path of one of them{where}.",
            self.outer or self.top,
        )

    def _error_page(self, path: Path) -> ProductError:
        return ProductError(
            "is a web page or a server's error message, not a product",
            "Log in to the archive, and download it again.",
            f"{self.outer} ({path.name})" if self.outer else path,
        )


def _screen_ceos(path: Path, name: str, start: bytes) -> None:
    """Refuse an archive of CEOS images that are not stripmap SLCs, by their descriptors alone."""
    from frmap.formats.ceos import image, records

    if name.upper().startswith("IMG-") and records.is_descriptor(start):
        image.parse_descriptor(start[: records.DESCRIPTOR_BYTES], path)


def _products_at(path: Path, formats: tuple[str, ...]) -> list[Product]:
    if not formats:
        return [Product(_ARCHIVE, main) for main in archive.find(path)]
    products: list[Product] = []
    for name in formats:
        mains = reader(name).find(path)
        products += [Product(name, main) for main in mains]
        if products and (path.is_file() or (name == "zarr_store" and path in mains)):
            break
    # Other tools put a header or a VRT beside a product's image, which still has its annotation.
    is_header = path.suffix.lower() in (".hdr", ".vrt") and path.with_suffix("").is_file()
    if not products and is_header and formats == FORMATS:
        return _products_at(path.with_suffix(""), formats)
    return products


def _file_naming(product: Product) -> Path:
    """A path that means this product alone: a PolSARpro folder may hold others too."""
    if product.format != "polsarpro":
        return product.main
    files = listing(product.main).values()
    return next((file for file in files if reader("polsarpro").is_element(file)), product.main)


def _subfolders(folders: Iterable[Path], top: Path) -> list[Path]:
    below = [
        entry
        for folder in folders
        if folder.is_dir() and not reader("zarr_store").has_marker(folder)
        for entry in sorted(folder.iterdir())
        if not entry.name.startswith((".", "__MACOSX", "@eaDir", "$RECYCLE.BIN"))
        and entry.is_dir()
        and os.access(entry, os.R_OK | os.X_OK)
    ]
    if len(below) > _MAX_FOLDERS:
        raise _TooManyFoldersError(
            f"is not a product, and has too many folders to search ({len(below)})",
            "Give the product's own folder or file.",
            top,
        )
    return below


class _TooManyFoldersError(ProductError):
    pass
