"""Signals as arrays: their types, how callers give them, recordings of them, and scores."""
