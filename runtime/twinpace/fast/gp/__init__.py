"""Sliding-window Gaussian processes: their Cholesky updates, their likelihood and the linear algebra under both."""
