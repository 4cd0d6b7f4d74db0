"""Training one member of the ensemble, and exporting it to ONNX."""
