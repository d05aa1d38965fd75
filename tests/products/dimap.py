"""A SNAP BEAM-DIMAP product. Times are to the microsecond."""

import numpy as np

from tests.products.common import day_month_year, scaled, state_vectors, write_envi, write_xml

UNSET = 99999


def write(folder, channels, metadata, *, polar=False, scale=None, swath="", **abstracted):
    """Returns the `.dim`. With `scale`, I and Q are int16. NaN pixels become no-data."""
    parts = {"Amplitude": np.abs, "Phase": np.angle} if polar else {"i": np.real, "q": np.imag}
    files, bands = [], []
    for name, pixels in channels.items():
        for part, take in parts.items():
            band, values = f"{part}_{swath}{name.upper()}", take(np.nan_to_num(pixels))
            values = np.round(values / scale).astype(">i2") if scale else values.astype(">f4")
            write_envi(folder / "scene.data" / f"{band}.img", values)
            path = f"DATA_FILE_PATH href=scene.data/{band}.hdr"
            files.append(("Data_File", {path: "", "BAND_INDEX": len(bands)}))
            bands.append(_band(len(bands), band, SCALING_FACTOR=scale or 1.0))
        for part in ("i", "q") if polar else ("Intensity",):
            virtual = {"VIRTUAL_BAND": "true", "EXPRESSION": "0"}
            bands.append(_band(len(bands), f"{part}_{swath}{name.upper()}", **virtual))
    operator = "Faraday-Rotation-Correction" if metadata.faraday_corrected else "Calibration"
    history = {"MDElem name=node.0": {"MDATTR name=operator": operator}}
    content = {
        "Metadata_Id": {"METADATA_FORMAT version=2.12.1": "DIMAP"},
        "Raster_Dimensions": {"NCOLS": pixels.shape[1], "NROWS": pixels.shape[0]},
        "Data_Access": [("DATA_FILE_FORMAT", "ENVI"), *files],
        "Image_Interpretation": bands,
        "Dataset_Sources": {
            "MDElem name=metadata": {
                "MDElem name=Abstracted_Metadata": _abstracted(metadata, abstracted),
                "MDElem name=Processing_Graph": history,
            }
        },
    }
    return write_xml(folder / "scene.dim", "Dimap_Document name=scene.dim", content)


def _band(index, name, **more):
    no_data = {"NO_DATA_VALUE_USED": "true", "NO_DATA_VALUE": 0.0}
    return "Spectral_Band_Info", {"BAND_INDEX": index, "BAND_NAME": name, **no_data, **more}


def _attributes(values):
    return {f"MDATTR name={name}": value for name, value in values.items()}


def _abstracted(metadata, changes):
    numbers = {
        "radar_frequency unit=MHz": scaled(metadata.frequency_hz, 1e-6),
        "line_time_interval unit=s": metadata.line_interval_s,
        "slant_range_to_first_pixel unit=m": metadata.near_range_m,
        "range_spacing unit=m": metadata.range_spacing_m,
        "azimuth_spacing unit=m": metadata.azimuth_spacing_m,
        "range_bandwidth unit=MHz": scaled(metadata.range_bandwidth_hz, 1e-6),
    }
    values = {
        "MISSION": metadata.mission or "-",
        "SAMPLE_TYPE": "COMPLEX",
        "antenna_pointing": metadata.look_side or "-",
        "first_line_time unit=utc": day_month_year(metadata.start_time)
        or "01-JAN-2000 00:00:00.000000",
        **{name: float(value or UNSET) for name, value in numbers.items()},
        "srgr_flag": 0,
        "is_terrain_corrected": 0,
    }
    names = ("x_pos", "y_pos", "z_pos", "x_vel", "y_vel", "z_vel")
    vectors = {
        f"MDElem name=orbit_vector{number}": _attributes(
            {"time": day_month_year(time), **dict(zip(names, state, strict=True))}
        )
        for number, (time, state) in enumerate(state_vectors(metadata.orbit), 1)
    }
    return _attributes(values | changes) | {"MDElem name=Orbit_State_Vectors": vectors}
