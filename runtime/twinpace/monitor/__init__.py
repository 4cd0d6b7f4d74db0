"""Hotelling T² charts on the slow model's errors and on the inputs, and the verdicts drawn from them."""
