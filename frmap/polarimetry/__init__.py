"""Covariance sums, estimators, self-calibration, and rotation with its removal."""
