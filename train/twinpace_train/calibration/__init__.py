"""Everything in a bundle that depends on the ensemble as a whole, from out-of-fold errors on all its data."""
