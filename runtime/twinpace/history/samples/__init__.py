"""From the readings of files to samples on the grid. Start at ``sampling``."""
