"""Unwrapping."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from frmap.mapping.ambiguity import unwrap
from tests.mapping.grids import noisy_windows
from tests.reference import wrapped


@given(st.floats(-400, 400), st.floats(-250, 250), st.floats(-150, 150), st.booleans())
def test_a_wrapped_field_comes_back_whole(offset, down, across, gap):
    windows, _ = noisy_windows(lambda y, x: offset + down * y + across * x**2, (70, 50), std=1.0)
    if gap:
        windows.angle[30:40] = np.nan
    angle, torn = unwrap(replace(windows, angle=wrapped(windows.angle)))
    turns = (angle - windows.angle)[np.isfinite(windows.angle)] / 90
    np.testing.assert_allclose(turns, round(float(turns[0])), atol=1e-4)
    assert abs(np.nanmean(angle)) <= 45.001
    assert not torn


def test_a_cliff_is_announced():
    windows, _ = noisy_windows(lambda y, x: 42 * (y > 0.3) + 0 * x)
    assert unwrap(windows)[1]
