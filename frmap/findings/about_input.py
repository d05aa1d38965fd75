"""Findings about what frmap was given: products, lists of reflectors and typed values.

Scenes store the codes and values of their notes, so the names of those values must not change.
"""

from frmap.findings.message import Values, note, warning

_SWAP = "the sign of the rotation is reversed: use {option:swap_cross_pol=True}."
#: The sentence for each way in which a product labels its channels.
_CHANNEL_ORDERS = {
    "SAOCOM": "SAOCOM's H/V was assumed to mean sent H, received V. If it does not, " + _SWAP,
    "UAVSAR": "UAVSAR's HV was assumed to mean sent H, received V.",
    "PolSARpro": "The PolSARpro element s12 was assumed to be VH (sent V, received H), as "
    "PolSARpro imports ALOS data. If it is HV " + _SWAP,
    "matrix": "The matrix was assumed to be over HH, HV, VH and VV in that order, so that C12 is "
    "HH·HV*. If HV and VH are the other way round " + _SWAP,
    "none": "The bands are not named, and were assumed to be HH, HV, VH and VV in that order. "
    "If HV and VH are the other way round " + _SWAP,
}
_TABLE_PROBLEMS = {
    "unreadable": "{file} cannot be read",
    "missing": "{file} is missing",
    "empty": "{file} holds no table of the rotation",
    "untrusted axes": "The annotation's times and ranges cannot be trusted to place the table",
    "other axes": "The times and ranges in {file} are not those of the image",
}


def _header_repaired(values: Values) -> str:
    if values["witness"] == "BIOMASS":
        return "The header's {fields} had to be repaired: BIOMASS only looks left."
    return "The header's {fields} disagreed with {witness}, and had to be repaired."


def _doppler_left_out(values: Values) -> str:
    if values.get("cause"):
        return "The Doppler centroid was left out: {cause}."
    return "The Doppler centroid in the header cannot be right, and was left out."


def _correction_assumed(values: Values) -> str:
    answer = "." if values["corrected"] else " not, as the processor was set not to."
    return {
        "ALOS": "The leader's Faraday flags are unreadable; taken as not corrected.",
        "SAOCOM": "The product gives a Faraday angle and does not say that compensation was off, "
        "so the rotation was assumed to have been removed.",
        "BIOMASS": "The annotation does not say whether Faraday rotation was removed; it was "
        "assumed that it was" + answer,
    }[values["mission"]]


def _agency_table_unusable(values: Values) -> str:
    effect = "cannot be added." if values["removed"] else "is not known."
    return _TABLE_PROBLEMS[values["problem"]] + ", so the agency's own angle " + effect


#: A scene keeps these among its notes, and every retrieval from it repeats them.
READER_WARNINGS = {
    "nothing-focused": warning(
        "The product marks no sample as fully focused, as when its raw data did not cover the "
        "aperture. All samples were used, so the map may be blurred, displaced or biased."
    ),
    "map-grid-unusable": warning(
        "The image is on a map, but {cause}, so it has no positions and no TEC. Give it a "
        "north-up grid and a CRS with an EPSG code."
    ),
    "annotation-missing": warning(
        "{file} is named as an image of a BIOMASS product, but was opened without its annotation. "
        "ESA normally removes the rotation, so the angle was taken as a residual. For TEC, open "
        "the product with its _annot.xml, _orb.xml and _lut.nc."
    ),
    "gain-tables-applied": warning(
        "Each column was divided by its factor in {files}, which differ between the channels. "
        "That rule has not been checked on a real product, and the angle depends on it."
    ),
    "scaling-not-applied": warning(
        "{files} may rescale the pixels, which frmap did not do{reason}. If the channels' scales "
        "differ, the angle is wrong: calibrate the images first."
    ),
}

MESSAGES = {
    **READER_WARNINGS,
    # Earlier releases stored sentences without codes.
    "uncoded-note": note("{text}"),
    "uncoded-warning": warning("{text}"),
    "rotation-injected": note(
        "The rotation was injected into this scene; it is not the ionosphere's."
    ),
    "looks-unknown": note(
        "Each covariance pixel was taken as one look, so estimate_std may be high."
    ),
    # Channels and files.
    "channel-order-assumed": note(lambda values: _CHANNEL_ORDERS[values["labels"]]),
    "iq-order-assumed": note("Pairs of real bands without names were assumed to be I and then Q."),
    "one-scene-assumed": note(
        "The four files' names differ in more than the channel; they were assumed to be one scene."
    ),
    "segments-missing": note("Of {segment_count} segments, only {found} were found and read."),
    "product-passed-over": note("{file} was passed over: {cause}."),
    "error-page-found": note("{file} is a saved error page."),
    "another-scene-nearby": note("{file} may hold another scene; give its path to open it."),
    # Values that were taken from another part of the header.
    "header-repaired": note(_header_repaired),
    "prf-overruled": note("The leader's PRF does not fit the lines' times; the times were used."),
    "doppler-from-positions": note("The Doppler centroid was taken from the lines' positions."),
    "processed-line-prefixes": note(
        "The lines have level 1.5 prefixes; time and range were read accordingly."
    ),
    "near-range-moved": note(
        "SNAP left the near range as it was before the subset, so it was moved by "
        "{shift_samples:.0f} samples."
    ),
    "subsampling-repaired": note(
        "SNAP kept one {kept} in {step} but not the new {field}, which was repaired."
    ),
    # Geometry that is missing or in doubt.
    "header-values-missing": note(
        "The product has no usable value for {fields}; these were left out."
    ),
    "header-part-left-out": note("Part of the header was left out: {cause}."),
    "orbit-left-out": note("The orbit was left out: its frame is {frame!r}, not ECR."),
    "orbit-is-error-page": note("{file} is a saved error page, not the orbit; download it again."),
    "doppler-left-out": note(_doppler_left_out),
    "zero-doppler-assumed": note(
        "The product gives no line of sight or Doppler centroid; rays are at zero Doppler."
    ),
    "beam-doppler-missing": note(
        "JAXA's ALOS level 1.1 is not in zero-Doppler geometry, and the header has no Doppler "
        "centroid, so positions may be some kilometres out along the track."
    ),
    "near-range-drifts": note(
        "The near range changes by {drift_m:.0f} m along the scene; the first was used."
    ),
    "look-side-unchecked": note(
        "SNAP calls every ALOS-2 and ALOS-4 product right-looking, and this one has no corners to "
        "check that against. If it looks left, say so with {option:with_acquisition}."
    ),
    "not-radar-geometry": note(
        "The image is not in radar geometry with near range and early time first, so its times and "
        "ranges were not used."
    ),
    "second-frequency-undescribed": note(
        "The bands are those of NISAR's frequency B, but SNAP's metadata describe frequency A, so "
        "the frequency and ranges were not used."
    ),
    "image-resized": note(
        "The image has been cut or resampled since frmap wrote it, so its times and ranges are "
        "no longer known."
    ),
    "pixels-renumbered": note(
        "The {dimension} coordinate does not count pixels, so the scene was taken to begin at the "
        "product's first pixel. If it is a part of the product, its geometry is wrong."
    ),
    "product-geocoded": note(
        "The product is geocoded, so `azimuth` and `range` count its map's rows and columns, and "
        "the screen for interference, which needs radar lines, is skipped."
    ),
    "control-points-unused": note(
        "The image has control points but no map grid. They were not used, and its rows were taken "
        "as radar lines, with early time and near range first."
    ),
    # NISAR's masks.
    "valid-ranges-unusable": note(
        "The product's valid-sample ranges are unusable; every sample was taken as valid."
    ),
    "mask-does-not-fit": note("The product's {mask} does not fit its pixels, and was not applied."),
    "mask-without-validity": note("The product's inputDataExceptionMask has no validity bits."),
    "anomaly-everywhere": note(
        "The product flags an anomaly (code {anomaly_code}) at every pixel. They were used all the "
        "same, so the angle may be biased."
    ),
    "gaps-corrected-by-mean": warning(
        "The corrected scene has no value for {samples} samples that the product holds, so these "
        "lost only the mean rotation of {mean_deg:.2f}°. To correct them in full, correct the "
        "scene as it was opened, without loading or masking it."
    ),
    # What the agency did to the pixels.
    "correction-assumed": note(_correction_assumed),
    "agency-unit-assumed": note(
        "The agency's Faraday angle has no documented unit; taken as degrees."
    ),
    "agency-table-unusable": note(_agency_table_unusable),
    "agency-skipped-phase": note(
        "ESA's processor left the phase screen and the range delay in the pixels, as it does near "
        "the geomagnetic equator."
    ),
    "agency-height-failed": note(
        "ESA's processor could not estimate the ionosphere's height, so its correction may have "
        "been made at the wrong one."
    ),
    "cross-pol-symmetrised": note(
        "The leader says that HV and VH were symmetrised, which removes the rotation."
    ),
    # Reflectors.
    "target-outside": warning("Outside the scene: {ids}."),
    "target-without-data": warning("On pixels without data: {ids}."),
    "target-out-of-service": warning("Out of service at the scene's date: {ids}."),
    "target-not-yet-surveyed": warning("First surveyed after the scene's date: {ids}."),
    "target-weak": warning(
        "The peak is weak, under {threshold_db:g} dB above the clutter, and may be no reflector: "
        "{ids}."
    ),
    "target-shares-peak": warning("The peak is that of a nearer target: {ids}."),
    "target-not-for-polarimetry": warning(
        "Not valid for polarimetric calibration, by the survey: {ids}."
    ),
    "list-encoding-guessed": warning(
        "{file} is not UTF-8, so its IDs may be misspelt. Save it as UTF-8."
    ),
    # Values that were typed on the command line.
    "read-as-two-numbers": warning(
        "{flag} {typed} is read as two numbers. "
        "Write {as_one} for one, or {first:.1f},{second:.1f} for two."
    ),
    "read-as-grid": warning(
        "{flag} {typed} is read as a grid of {count}. "
        "For degrees:minutes:seconds, write {place_deg:.6f}."
    ),
}
