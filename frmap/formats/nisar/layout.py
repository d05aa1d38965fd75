"""Where things are in an RSLC, GSLC or GCOV file."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import h5py

from frmap.errors import ProductError, SceneError
from frmap.scene.dataset import CHANNELS, check_channels, check_not_compact

BANDS = ("A", "B")
#: This attribute of `faradayRotation` marks a correction, even one whose mean angle is zero.
CORRECTED_BY = "correctedBy"
#: Each of these fields of `Metadata` is stored as an attribute of `faradayRotation`.
ALSO_REMOVED = {
    "phase_corrected": "phaseScreenRemoved",
    "delay_corrected": "rangeDelayRemoved",
    "calibrated": "polarimetricDistortionRemoved",
}
#: This attribute holds frmap's own share of the total, in frmap's sign.
REMOVED_DEGREES = "degreesRemovedByFrmap"
#: A GCOV's planes are listed in the order that `CovariancePlanes` expects.
DIAGONAL = tuple(2 * name for name in CHANNELS)
OFF_DIAGONAL = tuple(map("".join, combinations(CHANNELS, 2)))

_IMAGES = {"RSLC": "swaths", "SLC": "swaths", "GSLC": "grids", "GCOV": "grids"}


@dataclass(frozen=True)
class Layout:
    """The paths that belong to one frequency."""

    root: str
    kind: str
    band: str

    @property
    def product(self) -> str:
        return f"{self.root}/{self.kind}"

    @property
    def geocoded(self) -> bool:
        return _IMAGES[self.kind] == "grids"

    @property
    def images(self) -> str:
        return f"{self.product}/{_IMAGES[self.kind]}/frequency{self.band}"

    @property
    def parameters(self) -> str:
        return f"{self.product}/metadata/processingInformation/parameters"

    @property
    def faraday(self) -> str:
        calibration = f"{self.product}/metadata/calibrationInformation"
        return f"{calibration}/frequency{self.band}/faradayRotation"

    def identification(self, name: str) -> str:
        return f"{self.root}/identification/{name}"

    def channel(self, name: str) -> str:
        return f"{self.images}/{name.upper()}"

    def power(self, name: str) -> str:
        """The dataset whose presence shows that a channel was recorded."""
        return self.channel(2 * name if self.kind == "GCOV" else name)

    def origin(self, name: str) -> str:
        """How a scene's `channel_origin` names a channel."""
        return f"frequency{self.band}/{name.upper()}"


def find_layout(file: Any, band: str | None, path: str) -> Layout:
    """The layout of `band`, or else of the first frequency that is quad-pol."""
    root, kind = _product_group(file, path)
    layouts = [Layout(root, kind, name) for name in BANDS]
    present = [layout for layout in layouts if layout.images in file]
    wanted = [layout for layout in present if band in (None, layout.band)]
    if not wanted:
        raise ProductError(
            f"has no frequency {band or 'A or B'}",
            f"Use band {present[0].band}." if present else f"Use a complete {kind} product.",
            path,
        )
    # listOfPolarizations is not to be trusted: cropped files list channels that they lack.
    held = {
        layout: [name for name in CHANNELS if dataset_at(file, layout.power(name)) is not None]
        for layout in present
    }
    best = max(wanted, key=lambda layout: len(held[layout]))
    if not held[best]:
        check_not_compact(file[best.images], f"{path} (frequency {best.band})")
    _refuse_quasi_quad(held, best, path)
    if kind == "GCOV":
        _check_terms(file, best, held[best], path)
    check_channels(held[best], CHANNELS, f"{path} (frequency {best.band})")
    return best


def dataset_at(file: Any, name: str) -> Any:
    """The dataset of this name, or None. One that is linked from another file does not count."""
    found = file.get(name)
    return found if isinstance(found, h5py.Dataset) and found.id.fileno == file.id.fileno else None


def stored_term(file: Any, layout: Layout, term: str) -> str | None:
    """The name under which a GCOV has a term: its own, or that of its conjugate, such as vvvh."""
    names = (term, term[2:] + term[:2])
    return next(
        (name for name in names if dataset_at(file, layout.channel(name)) is not None), None
    )


def symmetrised_error(path: str) -> SceneError:
    return SceneError(
        "is a symmetrised GCOV: HV and VH were averaged, which erases the Faraday rotation",
        "Use the RSLC or GSLC of the same acquisition, or a GCOV with all ten terms.",
        path,
    )


def _refuse_quasi_quad(held: dict[Layout, list[str]], best: Layout, path: str) -> None:
    lacking = [name for name in CHANNELS if name not in held[best]]
    for other, names in held.items():
        if lacking and held[best] and len(names) < len(CHANNELS) and set(lacking) <= set(names):
            here, there = (" and ".join(map(str.upper, part)) for part in (held[best], lacking))
            raise SceneError(
                f"is quasi-quad, not quad-pol: frequency {best.band} has {here}, but {there} "
                f"are on another frequency ({other.band})",
                "Channels of different frequencies are not coherent, so they hold no measurable "
                "rotation. Use a quad-pol (QP) granule.",
                path,
            )


def _check_terms(file: Any, layout: Layout, held: list[str], path: str) -> None:
    if len(held) == 3 and {"hh", "vv"} < set(held):
        raise symmetrised_error(path)
    lacking = [name for name in OFF_DIAGONAL if stored_term(file, layout, name) is None]
    if lacking and len(held) == len(CHANNELS):
        what = "a diagonal-only" if len(lacking) == len(OFF_DIAGONAL) else "an incomplete"
        raise SceneError(
            f"is {what} GCOV: it lacks {', '.join(lacking).upper()}",
            "The rotation lies in the off-diagonal terms. Use the RSLC or GSLC of the same "
            "acquisition, or a GCOV with all ten terms.",
            path,
        )


def _product_group(file: Any, path: str) -> tuple[str, str]:
    roots = [root for root in ("/science/LSAR", "/science/SSAR") if root in file]
    for root in roots:
        for kind, images in _IMAGES.items():
            if f"{root}/{kind}/{images}" in file:
                return root, kind
    kinds = [str(kind) for root in roots for kind in file[root] if kind != "identification"]
    if kinds and kinds[0] not in _IMAGES:
        cause = f"is a NISAR {kinds[0]} product, not an RSLC, GSLC or GCOV"
    else:
        cause = "is an HDF5 file without the swaths or grids of a NISAR product"
    raise ProductError(cause, "Use the RSLC, GSLC or GCOV of the same acquisition.", path)
