"""A twin run over recorded samples."""
