"""The names that release 0fbca4f adds to those of 0.1.0. Never change or remove one."""

from tests.released import names_0_1_0 as earlier

SETTINGS = """step=None, method='bickel-bates', sigmas=3.0, surface='auto', self_calibrate='auto',
    predicted=None, ambiguity='prediction', screen_interference=True, oversampling=None,
    focus='auto', shell_height=350.0, geometry='exact', ionex=None, f107=None,
    calibration_floor=0.1"""
# The whole signature of each name that is new or has gained a parameter.
SIGNATURES = {
    "PowerLawScreen": """mean=20.0, rms=0.15, *, slope=3.0, outer_scale_km=20.0, elongation=1.0,
        direction_deg=0.0, seed=0""",
    "Settings": f"*, window=50, outliers='residual', {SETTINGS}",
    "correct": "scene, angle, *, calibrate=False, phase=False, delay=False",
    "estimate": f"{earlier.SIGNATURES['estimate']}, mask=None",
    "geocode": "result, at='pierce'",
    "point_targets": "scene, pixels=None, *, places=None, reflectors=None, search=8",
    "retrieve": f"{earlier.SIGNATURES['retrieve']}, mask=None, settings=None, {SETTINGS}",
    "run_batch": f"{earlier.SIGNATURES['run_batch']}, settings=None",
    "simulate": f"""{earlier.SIGNATURES["simulate"]}, layer_height=None, doppler_centroid_hz=None,
        azimuth_bandwidth_hz=None""",
    "plot.geographic": "result, *, detrended=False, ax=None",
    "plot.profile": "result, *, ax=None",
    "plot.spectrum": "result, *, ax=None",
}

FLAGS = {
    "demo": "o",
    "info": "",
    "run": "o mask focus",
    "batch": "o focus",
    "correct": "o phase delay",
    "convert": "o",
    "predict": "o",
    "simulate": "o layer-height doppler-centroid-hz azimuth-bandwidth-hz irregularities",
    "compare": "",
    "targets": "places reflectors list csv",
}
_MODEL = "shell-height=350.0 geometry=exact"
_RESULT = "report=True netcdf=False overwrite=False wait=15.0"
_RETRIEVAL = f"""{_MODEL} calibration-floor=0.1 window=50 method=bickel-bates outliers=residual
    sigmas=3.0 surface=auto self-calibrate=auto ambiguity=prediction screen-interference=True
    focus=auto swap-cross-pol=False"""
FLAG_DEFAULTS = {
    "demo": f"full=False {_RESULT}",
    "run": f"{_RETRIEVAL} {_RESULT}",
    "batch": f"in-flight=3 {_RETRIEVAL} {_RESULT}",
    "correct": "calibrate=False phase=False delay=False compress=False overwrite=False",
    "convert": "compress=False overwrite=False",
    "predict": f"heading=0.0 look=right altitude=700.0 {_MODEL}",
    "simulate": """snr-db=20.0 imbalance-db=0 imbalance-deg=0 crosstalk-deg=0.0 oversampling=1
        dispersive=False seed=0""",
    "compare": "window=10",
    "targets": "search=8",
}
# They hold in every command that has the flag.
FLAG_CHOICES = {
    "ambiguity": "prediction dispersion none",
    "band": "A B",
    "focus": "auto ground layer",
    "format": "zarr polsarpro geotiff rslc",
    "geometry": "exact paper",
    "look": "left right",
    "method": " ".join(earlier.METHODS),
    "outliers": "residual paper",
    "self-calibrate": "auto reciprocal imbalance none",
    "surface": "auto quadratic smooth",
}

PHASES = "phase_screen phase_screen_std phase_screen_relative_std"
AGENCY_VARIABLES = "faraday_agency faraday_total"
# These are both attributes of a result and keys of its summary.
LAYER = """focus structure shell_height_km layer_height_km layer_height_std_km
    along_track_resolution_km squint_stec_tecu squint_stec_std_tecu detrended_vtec_rms_tecu
    spectral_slope spectral_slope_std structure_elongation structure_bearing_deg
    structure_to_field_deg measured_doppler_centroid_hz"""
ATTRIBUTES = f"{LAYER} note_count spectrum refocusing doppler_centroid_hz azimuth_bandwidth_hz"
SPECTRUM = "cycles_per_km power power_std fitted noise"
SUMMARY = f"""{LAYER} mean_faraday_agency_deg mean_faraday_total_deg faraday_total_source limited_by
    local_time_h magnetic_latitude_deg measured_share notes"""
SUMMARY_PARTS = {
    "error_budget": "noise_tecu calibration_tecu shell_height_tecu noise_deg calibration_deg",
    "calibration": "finding cross_pol_noise_db sign matrices",
}
MAP_ATTRIBUTES = "position time frequency_hz shell_height_km frmap_version"
CORRECTION_MARKS = "faraday_corrected phase_corrected delay_corrected"
CORRECTION = """correction removed_faraday_deg removed_delay_m removed_phase_rms_rad
    phase_error_left_rad"""
STORE_ATTRIBUTES = "frmap_format format_version frmap_version all_chunks_written"
# In their order, since a spreadsheet may refer to them by place.
COLUMNS = """scene status time latitude longitude mean_faraday_deg faraday_std_deg mean_vtec_tecu
    vtec_std_tecu mean_stec_tecu stec_std_tecu pierce_latitude pierce_longitude frequency_hz
    warnings error folder input mean_faraday_agency_deg mean_faraday_total_deg local_time_h
    magnetic_latitude_deg layer_height_km layer_height_std_km detrended_vtec_rms_tecu limited_by"""
TARGETS = f"{earlier.TARGETS} id status"
