"""Arrays, DataFrames, AnnData, labels and designs, read into one checked form. Private."""
