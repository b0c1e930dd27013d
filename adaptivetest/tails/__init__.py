"""Small p-values without counting resamples. Private."""
