"""The steps that a retrieval takes from this package, in order.

`trace` follows the scene's rays through the geomagnetic field, `expect` predicts its rotation, and
`add_tec` turns a measured rotation into TEC. All are safe to call from several threads.
"""

from frmap.ionosphere.expectation import Expectation, expect
from frmap.ionosphere.geometry import missing_for_geometry
from frmap.ionosphere.tec import add_tec
from frmap.ionosphere.view import View, trace

__all__ = ["Expectation", "View", "add_tec", "expect", "missing_for_geometry", "trace"]
