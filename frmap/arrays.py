"""The names of the kinds of array that several packages pass around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: An array of any shape in double precision.
Floats = NDArray[np.float64]
#: One real number for each cell of a grid, in either precision.
Plane = NDArray[np.floating[Any]]
#: One truth value for each line, pixel or cell.
Flags = NDArray[np.bool_]
