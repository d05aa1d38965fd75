"""Covariance sums, the estimators of the angle, and removing a rotation."""
