"""From estimates to a map: ambiguity, outliers and surfaces."""
