"""From a table to time-stamped readings of named signals. Start at ``file``."""
