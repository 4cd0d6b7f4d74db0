"""Runnable examples; the Makefile has a target for each."""
