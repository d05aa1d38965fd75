"""Figure 2: degrees of rotation per slant TECU over the globe."""

import numpy as np

import frmap
from pipelines.paper.study import Study, panels


def run(study: Study) -> None:
    spacing = 20.0 if study.quick else 4.0
    latitude, longitude = (np.arange(spacing / 2 - end, end, spacing) for end in (90, 180))
    figure, axes = panels(1, 2, (5.5, 2.9))
    rows = []
    for ax, megahertz in zip(axes, (1270, 600), strict=True):
        values = frmap.predict(
            lat=latitude,
            lon=longitude,
            time="2014-11-15T12:00:00Z",
            frequency=megahertz * 1e6,
            incidence=30,
            geometry="paper",
            shell_height=300,
        )["deg_per_tecu"].values
        reach = abs(values).max()
        shown = ax.pcolormesh(longitude, latitude, values, cmap="RdBu_r", vmin=-reach, vmax=reach)
        ax.contour(longitude, latitude, values, [0], colors="black", linewidths=0.8)
        ax.set(title=f"{megahertz} MHz", xlabel="Longitude (°)", ylabel="Latitude (°)")
        figure.colorbar(shown, ax=ax, label="Degrees per TECU")
        rows += [
            {"mhz": megahertz, "lat": latitude[i], "lon": longitude[j], "deg_per_tecu": value}
            for (i, j), value in np.ndenumerate(values)
        ]
    study.save("figure-02", figure)
    study.table("figure-02", rows)
