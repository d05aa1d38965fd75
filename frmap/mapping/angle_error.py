"""The error of a map of the angle, in the parts that add in squares."""

from dataclasses import dataclass

import numpy as np

from frmap.arrays import Plane


@dataclass(frozen=True)
class AngleError:
    """Standard deviations in degrees."""

    #: What noise and the form of the surface leave.
    fit: Plane
    #: What the distance from any measured cell adds.
    gaps: Plane | float = 0.0
    #: What may be left of the radar's stripes along the track, or was taken out with them.
    stripes: float = 0.0
    #: What self-calibration leaves, which moves the whole map alike.
    radar: float = 0.0
    #: Structure that is out of focus, since it is spread in height.
    unexplained: float = 0.0

    @property
    def local(self) -> Plane:
        variance = self.fit**2 + self.gaps**2 + self.stripes**2 + self.unexplained**2
        return np.asarray(np.sqrt(variance), np.float32)

    @property
    def total(self) -> Plane:
        return np.hypot(self.local, np.float32(self.radar))
