"""Where the angle is mapped, on the ground or at a layer, and how a result records that."""

import json
from dataclasses import dataclass
from typing import Any

from frmap.layer.look_comparison import LookComparison
from frmap.layer.squint_slope import SquintSlope
from frmap.mapping.trend import Trend
from frmap.pixels.interpolation import BilinearField
from frmap.result_reader import ResultReader, unreadable_attribute
from frmap.scene.metadata import table_from_text, table_text

_TABLES = ("beyond", "second_beyond", "centroid_table")


@dataclass(frozen=True)
class FocusEvidence:
    """What was worked out to choose a focus. The later steps use it, but do not store it."""

    comparison: LookComparison | None = None
    #: The angle's change with Doppler, with the looks moved to where their structure lies.
    squint: SquintSlope | None = None
    #: The trend of the unwrapped windows on the ground, if that had to be fitted.
    ground_trend: Trend | None = None
    #: Why the scene could not be refocused, as a clause.
    obstacle: str | None = None


@dataclass(frozen=True)
class Focus:
    at_layer: bool
    #: The height of the pierce points, which is that of the layer if it was measured.
    height_km: float
    #: The code of the finding that explains the choice.
    reason: str | None = None
    #: The error of the strongest layer's height, and None if none was measured.
    height_std_km: float | None = None
    #: Whether the map has structure that stays in place between looks, and so is not ionosphere.
    fixed_to_ground: bool = False
    #: Whether its structure was seen to move between looks, and so is the ionosphere's.
    moves: bool = False
    #: Every height of the ionosphere that was measured, the strongest first.
    heights_km: tuple[float, ...] = ()
    #: The height of the lower of two layers, or 0 for structure on the ground beneath one.
    second_km: float | None = None
    #: The RMS in degrees of the structure that those heights leave unexplained.
    unexplained_deg: float = 0.0
    #: The width of the Doppler band in cycles a line, or None if no looks were compared.
    band_width: float | None = None
    #: The centroid in Hz, if its change across the swath was measured.
    centroid_table: BilinearField | None = None
    #: The centroid that was used less that one or the metadata's, in cycles a line.
    centroid_shift: float = 0.0
    #: The change of the angle with Doppler that was removed, in degrees for one cycle a line.
    squint_slope: float = 0.0
    #: The angle at the layer before the result's first row and after its last.
    beyond: BilinearField | None = None
    #: The same for a second layer, and the rotation of one TECU there over that at the first.
    second_beyond: BilinearField | None = None
    second_field_ratio: float = 1.0
    evidence: FocusEvidence = FocusEvidence()

    def to_attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"focus": "layer" if self.at_layer else "ground"}
        if self.height_std_km is not None:
            attrs |= {
                "layer_height_km": self.heights_km[0],
                "layer_height_std_km": self.height_std_km,
            }
            attrs["layer_heights_km"] = list(self.heights_km)
        if self.band_width is not None:
            attrs["refocusing"] = json.dumps(
                {
                    "band": self.band_width,
                    "centroid_shift": self.centroid_shift,
                    "on_ground": self.fixed_to_ground,
                    "squint_slope": self.squint_slope,
                    "moves": self.moves,
                    "second_km": self.second_km,
                    "second_field_ratio": self.second_field_ratio,
                    **{name: (at := getattr(self, name)) and table_text(at) for name in _TABLES},
                }
            )
        return attrs


def read_focus(stored: ResultReader) -> Focus:
    """The focus of a result, without its evidence."""
    reasons = (each["code"] for each in stored.findings if each["code"].startswith("focus-"))
    choice = (
        stored.plain("focus") == "layer",
        stored.shell_height_km or stored.settings["shell_height"],
        next(reasons, None),
        stored.plain("layer_height_std_km"),
    )
    if (looks := stored.record("refocusing")) is None:
        return Focus(*choice)
    try:
        tables: Any = {
            name: (text := looks.get(name)) and table_from_text(text) for name in _TABLES
        }
        return Focus(
            *choice,
            fixed_to_ground=looks["on_ground"],
            band_width=looks["band"],
            centroid_shift=looks["centroid_shift"],
            squint_slope=looks["squint_slope"],
            # Earlier releases mapped one layer, and did not say whether its structure moved.
            moves=looks.get("moves", choice[0]),
            heights_km=stored.layer_heights_km,
            second_km=looks.get("second_km"),
            second_field_ratio=looks.get("second_field_ratio", 1.0),
            **tables,
        )
    except (ValueError, TypeError, KeyError) as failure:
        raise unreadable_attribute("refocusing", failure) from failure
