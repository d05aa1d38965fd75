"""Figures 3 and 4 and table 2: the estimates of one scene, as it is."""

import frmap
import frmap.plot
from pipelines.paper import twin
from pipelines.paper.study import Study, middle, panels

#: The paper's table 2 for its ALOS-2 scene, degrees.
PUBLISHED = {
    "bickel-bates": 4.0946,
    "freeman2": 6.6257,
    "chen3": 3.9258,
    "chen6": 1.6553,
    "li1": 3.4667,
    "li2": 3.7189,
    "wang1": 4.1400,
}


def run(study: Study) -> None:
    # Estimates at every pixel are held in memory, so the scene is small or is cut.
    shape = (300, 200) if study.quick else (3000, 1000)
    scene = (twin.scene(shape) if study.base is None else middle(study.base, shape)).compute()
    images, (pauli, *image_axes) = panels(1, 3, (4.2, 3.0))
    scatters, scatter_axes = panels(1, 2)
    frmap.plot.pauli(scene, ax=pauli)
    rows = []
    for window, *axes in zip((1, 10), image_axes, scatter_axes, strict=True):
        found = frmap.estimate(scene, window=window, step=1).compute()
        for draw, ax in zip((frmap.plot.estimates, frmap.plot.scatter), axes, strict=True):
            draw(found, ax=ax)
            ax.set_title(f"{window} x {window} pixels")
        angle = found["estimate"]
        rows.append({"window": window, "mean": float(angle.mean()), "std": float(angle.std())})
    study.save("figure-03", images)
    study.save("figure-04", scatters)
    study.table("figure-03", rows)

    every = frmap.compare(scene, window=10)["estimate"].compute()
    study.table(
        "table-2",
        [
            {
                "estimator": name,
                "mean": float(every.sel(estimator=name).mean()),
                "std": float(every.sel(estimator=name).std()),
                "paper_alos2_mean": PUBLISHED.get(name),
            }
            for name in every["estimator"].values.tolist()
        ],
    )
