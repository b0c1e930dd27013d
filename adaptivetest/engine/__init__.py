"""The plan of a fit, and the back ends that count its resamples. Private."""
