"""What users write in YAML files, and how it is read."""
