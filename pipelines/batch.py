"""A day of simulated passes, mapped as a batch from Python and compared with their truth.

python pipelines/batch.py FOLDER
"""

import sys
from pathlib import Path

from distributed import Client

import frmap

#: Vertical TEC over the scene, TECU, by the hour (UTC) of the pass.
TRUTH = {1: 25.0, 7: 60.0, 13: 40.0, 19: 12.0}
PASS = {
    "frequency_hz": 1.27e9,
    "latitude": 20.1,
    "longitude": 105.8,
    "incidence": 34.4,
    "altitude": 633.0,
    "range_spacing": 9.4,
    "azimuth_spacing": 3.0,
}


def main(folder: Path) -> float:
    """Returns the largest error of the mean TEC, TECU."""
    for hour, vtec in TRUTH.items():
        if not (path := folder / "scenes" / f"pass-{hour:02}.zarr").exists():
            acquisition = frmap.Acquisition(time=f"2014-11-02T{hour:02}:00", **PASS)
            scene = frmap.simulate((400, 300), vtec=vtec, acquisition=acquisition, seed=hour)
            frmap.save_scene(scene, path)

    table = frmap.run_batch(folder / "scenes" / "*.zarr", folder / "results", report=False)
    table["true_vtec_tecu"] = list(TRUTH.values())
    print(table[["scene", "time", "mean_faraday_deg", "mean_vtec_tecu", "true_vtec_tecu"]])
    return float((table["mean_vtec_tecu"] - table["true_vtec_tecu"]).abs().max(skipna=False))


if __name__ == "__main__":
    with Client(host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/batch"))
