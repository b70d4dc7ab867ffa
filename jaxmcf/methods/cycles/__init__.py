"""The default method: flows by origin, moved along the short cycles that origins share."""
