"""Every method for the tail of a sum, on random problems, against independent truths."""
