"""Files from historians, read into samples on a regular grid."""
