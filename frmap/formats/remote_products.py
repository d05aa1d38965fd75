"""What a URL holds, and whether it is read in place or from a copy in the cache."""

from pathlib import Path

from frmap.errors import ProductError
from frmap.formats.product_names import main_files
from frmap.pixels.cache_claims import Claim
from frmap.storage.downloads import download
from frmap.storage.locations import Remote
from frmap.storage.netcdf import SUFFIXES as NETCDF_SUFFIXES
from frmap.storage.remote_file import RemoteFile
from frmap.storage.server_status import ServerRefusal

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_FOLDER_BYTES, _MOST_FOLDER_FILES = 10**11, 2000
_NAMES_SHOWN = 4
_ABSENT = (FileNotFoundError, PermissionError, ServerRefusal)


def format_in_place(place: Remote) -> str | None:
    """The module that reads only the parts in use, or None if the product must be downloaded."""
    name = place.name.lower()
    if name.endswith(".zarr") and place.zarr_format():
        return "zarr_store"
    try:
        details = place.details()
    except _ABSENT:
        # A store need not have a folder that can be seen.
        if name.endswith((".h5", ".hdf5", ".zarr")) or not place.zarr_format():
            raise
        return "zarr_store"
    if details["type"] != "file" or details["size"] == 0:
        return "zarr_store" if place.zarr_format() else None
    start = RemoteFile(place.system, place.key).request(0, len(_HDF5_SIGNATURE)).result()
    if start == _HDF5_SIGNATURE:
        in_place = details.get("ranges", True) and not name.endswith(NETCDF_SUFFIXES)
        return "nisar" if in_place else None
    # Some servers give a folder's listing as they would a file.
    is_listing = start.lstrip().startswith((b"<", b"{", b"["))
    return "zarr_store" if is_listing and place.zarr_format() else None


def downloaded(place: Remote, claims: list[Claim]) -> Path:
    listing = place.files()
    if not listing:
        raise ProductError(
            "is a folder or a web page that lists no files",
            "Give the address of the product itself, and a token if the archive needs one.",
        )
    # The address of a whole archive is refused before anything is fetched.
    if len(mains := main_files(listing)) > 1:
        listed = ", ".join(mains[:_NAMES_SHOWN]) + ", ..." * (len(mains) > _NAMES_SHOWN)
        raise ProductError(
            f"holds {len(mains)} products ({listed})",
            "Give the address of one of them, or a pattern to a batch.",
        )
    size = sum(size for size, _ in listing.values())
    if len(listing) > 1 and (size > _MOST_FOLDER_BYTES or len(listing) > _MOST_FOLDER_FILES):
        raise ProductError(
            f"holds {len(listing)} files of {size / 1e9:.1f} GB in all, too much for one product",
            "Give the address of the product's own folder, or download it yourself.",
        )
    return download(place, listing, claims)
