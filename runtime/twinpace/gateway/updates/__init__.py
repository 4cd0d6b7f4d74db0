"""New models: their installation, and their probation."""
