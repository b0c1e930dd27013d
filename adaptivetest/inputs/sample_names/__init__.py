"""Sample names: rows are paired by position, and names serve to check that pairing."""
