"""The alarm level, decided at every sample: residuals, exponentially weighted charts on them, and their limits."""
