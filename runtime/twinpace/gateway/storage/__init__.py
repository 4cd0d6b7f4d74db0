"""What a gateway keeps on disk for each plant."""
