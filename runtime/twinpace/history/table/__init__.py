"""From the bytes of a file to its header and its cells. Start at ``table``."""
