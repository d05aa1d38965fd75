"""A scene as a PolSARpro S2 folder."""

from pathlib import Path

import xarray as xr

from frmap.outputs.flat import channel_scene, unwritable, write_channels
from frmap.outputs.lines import PIXEL
from frmap.readers.polsarpro import ELEMENTS
from frmap.readers.stamp import STAMP_FILE, stamp_of
from frmap.scene import CHANNELS

_ENVI_HEADER = """\
ENVI
description = {{{channel}: sent {channel[0]}, received {channel[1]}}}
samples = {samples}
lines = {lines}
bands = 1
header offset = 0
file type = ENVI Standard
data type = 6
interleave = bsq
byte order = 0
band names = {{{name}}}
"""


def write_polsarpro(scene: xr.Dataset, target: Path) -> None:
    """Make the new folder `target`. s12 is VH; `frmap.json` keeps attributes and positions."""
    scene, (lines, samples) = channel_scene(scene, "PolSARpro S2")
    images = [target / f"{ELEMENTS[channel]}.bin" for channel in CHANNELS]
    # "monostatic" would tell PolSARpro that s12 and s21 may be averaged.
    config = {"Nrow": lines, "Ncol": samples, "PolarCase": "bistatic", "PolarType": "full"}
    texts = {
        "config.txt": "---------\n".join(f"{name}\n{value}\n" for name, value in config.items()),
        STAMP_FILE: stamp_of(scene),
    }
    for channel, image in zip(CHANNELS, images, strict=True):
        texts[f"{image.name}.hdr"] = _ENVI_HEADER.format(
            channel=channel.upper(), samples=samples, lines=lines, name=image.name
        )
    try:
        target.mkdir()
        for name, text in texts.items():
            (target / name).write_text(text, encoding="ascii", newline="\n")
        for image in images:
            with image.open("xb") as file:
                file.truncate(lines * samples * PIXEL.itemsize)
    except OSError as failure:
        raise unwritable(target, failure) from failure
    write_channels(scene, [(image, 0) for image in images])
