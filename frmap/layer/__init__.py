"""The ionospheric layer: sub-looks, its height, the angle there, and removing its phase."""
