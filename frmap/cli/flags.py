"""The flags that several commands share, each declared and described once."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, dataclass_transform

from cyclopts import Group, Parameter

from frmap.cli.typed_values import size, whole_number
from frmap.errors import SettingsError
from frmap.settings import IonosphereSettings, SceneFormat, Settings, Size

if TYPE_CHECKING:
    import xarray as xr

    from frmap.pixels.masking import PixelMask

_Flags = TypeVar("_Flags")


_SIZE = Parameter(converter=size, n_tokens=1, accepts_keys=False, metavar="N|AZxRG")
WHOLE = Parameter(converter=whole_number)
SizeFlag = Annotated[Size, _SIZE]
OptionalSizeFlag = Annotated[Size | None, _SIZE]
OUTPUT = Parameter(name=["--output", "-o"])
NewScene = Annotated[str, OUTPUT, Parameter(help="The new scene. Zarr may go to a URL.")]
ProductArgument = Annotated[
    str | None, Parameter(help="The product: its folder, a main file, its zip, or a URL.")
]
Json = Annotated[bool, Parameter(help="Print JSON and nothing else.")]
Verbose = Annotated[
    bool, Parameter(help="Tell each step, what was decided in it, and on what evidence.")
]
Numbers = Annotated[str | None, Parameter(allow_leading_hyphen=True)]
SolarFlux = Annotated[float | None, Parameter(name="--f107")]


@dataclass_transform(frozen_default=True, kw_only_default=True)
def flag_group(title: str) -> Callable[[type[_Flags]], type[_Flags]]:
    """Make a dataclass whose fields are flags, listed under `title` in --help."""
    as_flags = Parameter(name="*", group=Group.create_ordered(title))
    return lambda flags: as_flags(dataclass(frozen=True, kw_only=True)(flags))


@flag_group("Ionosphere")
class ModelFlags(IonosphereSettings):
    f107: SolarFlux = None
    calibration_floor: Annotated[float, Parameter(parse=False)] = Settings.calibration_floor


@flag_group("Retrieval")
class RetrievalFlags(Settings):
    window: SizeFlag = Settings.window
    step: OptionalSizeFlag = None
    f107: SolarFlux = None
    screen_interference: Annotated[bool, Parameter(negative="--no-screen-interference")] = True


@flag_group("Input")
class InputFlags:
    """How to open a product.

    Parameters
    ----------
    subset
        Lines and samples to keep, as START:STOP,START:STOP.
    band
        The frequency of a NISAR product. By default the first that is quad-pol.
    swap_cross_pol
        Exchange HV and VH, which reverses the sign of the rotation.
    hh
        With --hv, --vh and --vv: one raster for each channel, in place of a product.
    hv
        The raster of the channel that was sent H and received V.
    vh
        The raster of the channel that was sent V and received H.
    vv
        The raster of the channel that was sent V and received V.
    metadata
        A TOML file that describes the pass of a scene without an orbit. Flags override it.
    frequency
        The radar's frequency, in Hz.
    time
        Time of the scene centre, in ISO 8601. It is UTC unless it has an offset.
    lat
        Latitude of the scene centre, in degrees.
    lon
        Longitude of the scene centre, in degrees.
    incidence
        Incidence angle at the scene centre, in degrees.
    altitude
        Altitude of the satellite, in km.
    heading
        Flight direction, degrees clockwise from north.
    look
        The side that the radar looks to.
    range_spacing
        Distance between samples in slant range, in m.
    azimuth_spacing
        Distance between lines on the ground, in m.
    """

    subset: str | None = None
    band: Literal["A", "B"] | None = None
    swap_cross_pol: bool = False
    hh: Path | None = None
    hv: Path | None = None
    vh: Path | None = None
    vv: Path | None = None
    metadata: Path | None = None
    frequency: float | None = None
    time: str | None = None
    lat: float | None = None
    lon: float | None = None
    incidence: float | None = None
    altitude: float | None = None
    heading: float | None = None
    look: Literal["left", "right"] | None = None
    range_spacing: float | None = None
    azimuth_spacing: float | None = None

    def open(self, path: str | None, terrain_height: float | None = None) -> "xr.Dataset":
        from frmap.formats.opening import open_scene
        from frmap.geometry.user_metadata import with_acquisition
        from frmap.scene.dataset import CHANNELS, subset

        spans = self.spans()
        channels: dict[str, Any] = {name: getattr(self, name) for name in CHANNELS}
        scene = open_scene(path, band=self.band, swap_cross_pol=self.swap_cross_pol, **channels)
        # The flags describe the whole product, so the subset is cut afterwards.
        scene = with_acquisition(
            scene,
            self.metadata,
            frequency_hz=self.frequency,
            time=self.time,
            latitude=self.lat,
            longitude=self.lon,
            incidence=self.incidence,
            altitude=self.altitude,
            heading=self.heading,
            look=self.look,
            range_spacing=self.range_spacing,
            azimuth_spacing=self.azimuth_spacing,
            terrain_height=terrain_height,
        )
        return subset(scene, *spans) if spans else scene

    def open_mask(self, raster: Path, path: str | None, scene: "xr.Dataset") -> "PixelMask":
        """For `scene`, which `open` made of `path`."""
        from frmap.formats.mask_raster import read_mask

        whole = replace(self, subset=None).open(path) if self.subset else scene
        return read_mask(raster, whole, self.spans() or (slice(None), slice(None)))

    def spans(self) -> tuple[slice, slice] | None:
        if self.subset is None:
            return None
        match = re.fullmatch(r"(\d*):(\d*),(\d*):(\d*)", self.subset.replace(" ", ""))
        if match is None:
            raise SettingsError(
                f"--subset cannot be {self.subset!r}",
                "Give lines, then samples, such as 0:2000,500:1500.",
            )
        ends = [int(end) if end else None for end in match.groups()]
        return slice(*ends[:2]), slice(*ends[2:])


_Hidden = Annotated[Path | None, Parameter(show=False)]


@flag_group("Input")
class BatchInputFlags(InputFlags):
    # Parsed all the same, so that the refusal can say what to give in their place.
    hh: _Hidden = None
    hv: _Hidden = None
    vh: _Hidden = None
    vv: _Hidden = None


@flag_group("Output")
class ResultFlags:
    """What is written.

    Parameters
    ----------
    report
        Write report.html.
    netcdf
        Also write result.nc.
    overwrite
        Replace an earlier result.
    """

    report: Annotated[bool, Parameter(negative="--no-report")] = True
    netcdf: bool = False
    overwrite: bool = False


@flag_group("Scene output")
class SceneFlags:
    """How a scene is written.

    Parameters
    ----------
    format
        By default geotiff for .tif, rslc (a corrected copy of a NISAR file) for .h5, else zarr.
    compress
        Compress a Zarr store. It saves little, and is several times slower to read.
    overwrite
        Replace an earlier output.
    """

    format: SceneFormat | None = None
    compress: bool = False
    overwrite: bool = False
