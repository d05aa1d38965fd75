"""The names of release 0.1.0 (1a8da04). Never change or remove one."""

# Each name's parameters in their order, with their defaults. `...` is any default.
SIGNATURES = {
    "Acquisition": """*, frequency_hz, time, latitude, longitude, incidence=..., altitude=...,
        heading=0.0, look='right', range_spacing, azimuth_spacing, range_bandwidth_hz=None,
        near_range=None, center_range=None, far_range=None, sar_to_earth_center=None,
        earth_radius=None, azimuth_lines=None, range_samples=None""",
    "FrmapError": "cause, remedy='', path=None",
    "Settings": """*, shell_height=350.0, geometry='exact', ionex=None, f107=None,
        calibration_floor=0.1, window=50, step=None, method='bickel-bates', outliers='residual',
        sigmas=3.0, surface='auto', self_calibrate=..., predicted=None, ambiguity='prediction',
        screen_interference=True, oversampling=None""",
    "compare": "scene, window=10, step=None, *, oversampling=None",
    "correct": "scene, angle, *, calibrate=False",
    "covariance": "scene, basis='linear', window=50, step=None",
    "estimate": """scene, method='bickel-bates', window=50, step=None, *, fold=True,
        oversampling=None""",
    "open_result": "path, *, storage_options=None",
    "open_scene": """path=None, *, band=None, subset=None, swap_cross_pol=False, hh=None, hv=None,
        vh=None, vv=None, storage_options=None""",
    "point_targets": "scene, pixels=None, *, places=None, search=8",
    "predict": """scene=None, *, lat=None, lon=None, time=None, frequency=None, incidence=None,
        heading=0.0, look='right', altitude=700.0, shell_height=350.0, geometry='exact',
        ionex=None, f107=None""",
    "retrieve": "scene, window=50, outliers='residual', *, pauli=False",
    "run_batch": """scenes, folder, *, in_flight=3, report=True, netcdf=False, overwrite=False,
        open_options=None, storage_options=None""",
    "save_result": """result, folder, *, report=True, netcdf=False, overwrite=False,
        storage_options=None""",
    "save_scene": """scene, path, *, format=None, compress=False, overwrite=False,
        storage_options=None""",
    "simulate": """shape=(2000, 1000), rotation=None, *, vtec=None, snr_db=20.0, imbalance_db=0.0,
        imbalance_deg=0.0, crosstalk_db=None, crosstalk_deg=0.0, oversampling=1.0,
        dispersive=False, acquisition=..., frequency=None, base=None, seed=0""",
    "with_acquisition": "scene, path=None",
    "plot.estimates": "data, *, ax=None",
    "plot.faraday": "result, *, error=False, ax=None",
    "plot.mask": "result, *, ax=None",
    "plot.pauli": "data, *, ax=None",
    "plot.residuals": "result, *, ax=None",
    "plot.scatter": "data, *, ax=None",
    "plot.tec": "result, *, slant=False, error=False, ax=None",
}

INPUT = """subset band swap-cross-pol hh hv vh vv metadata frequency time lat lon incidence altitude
    heading look range-spacing azimuth-spacing"""
CLUSTER = "scheduler scheduler-file wait threads performance-report"
RESULT = f"output report no-report netcdf overwrite {CLUSTER}"
SCENE = f"output format compress overwrite {CLUSTER}"
RETRIEVAL = """shell-height geometry ionex f107 calibration-floor window step method outliers sigmas
    surface self-calibrate predicted ambiguity screen-interference no-screen-interference
    oversampling"""
FLAGS = {
    "demo": f"full {RESULT}",
    "info": f"json {INPUT}",
    "run": f"{RETRIEVAL} {INPUT} {RESULT}",
    # That release listed the four channels for a batch too, but refused them, as today's does.
    "batch": f"list in-flight {RETRIEVAL} {INPUT.replace('hh hv vh vv', '')} {RESULT}",
    "correct": f"from angle calibrate {INPUT} {SCENE}",
    "convert": f"{INPUT} {SCENE}",
    "predict": """lat lon time frequency incidence heading look altitude shell-height geometry ionex
        f107 metadata output json""",
    "simulate": f"""shape rotation vtec snr-db imbalance-db imbalance-deg crosstalk-db crosstalk-deg
        oversampling dispersive frequency lat lon time base seed {SCENE}""",
    "compare": f"window step json overwrite {INPUT} {CLUSTER}",
    "targets": f"pixel place search json {INPUT}",
}

METHODS = ("bickel-bates", "freeman2", "chen3", "chen6", "li1", "li2", "wang1", "ji1", "ji2")
ESTIMATES = "estimate estimate_std coherence intensity"
VARIABLES = f"""{ESTIMATES} faraday faraday_std used pauli_surface pauli_double pauli_volume
    latitude longitude pierce_latitude pierce_longitude deg_per_tecu stec vtec stec_std vtec_std
    phase_advance range_delay"""
SCENE_ATTRIBUTES = """mission frequency_hz range_bandwidth_hz start_time line_interval_s
    near_range_m range_spacing_m azimuth_spacing_m look_side orbit simulation"""
ATTRIBUTES = f"""{SCENE_ATTRIBUTES} warnings settings method window step azimuth_extent
    range_extent surface oversampling interference_lines ambiguity_multiple ambiguity_source
    ambiguity_confidence prediction calibration frmap_format format_version frmap_version"""
MEANS = """mean_faraday_deg mean_vtec_tecu mean_stec_tecu faraday_std_deg vtec_std_tecu
    stec_std_tecu time latitude longitude pierce_latitude pierce_longitude warnings"""
SUMMARY = f"""{MEANS} min_faraday_deg max_faraday_deg windows windows_used surface oversampling
    interference_lines settings format_version frmap_version"""
SUMMARY_PARTS = {
    "ambiguity": "multiple source confidence",
    "prediction": """faraday_deg faraday_std_deg deg_per_tecu stec_tecu vtec_tecu vtec_std_tecu
        vtec_column_tecu field_along_ray_nt zenith_deg pierce_latitude_deg pierce_longitude_deg
        time f107_sfu source warnings""",
    "calibration": """model seen refused f1_db f1_deg f2_db f2_deg crosstalk_db crosstalk_deg
        angle_std_deg parameters""",
    "input": """path format mission frequency_hz azimuth_extent range_extent cross_pol_swapped
        airborne faraday_corrected agency_faraday_deg channels""",
}
COLUMNS = f"{MEANS} scene input status error folder frequency_hz"
TARGETS = "azimuth range faraday faraday_std signal_to_clutter"
