"""From the readings that sources deliver to samples on the plant's grid."""
