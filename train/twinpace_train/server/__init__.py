"""The central training server: from a gateway's alert to a signed, better model on that gateway."""
