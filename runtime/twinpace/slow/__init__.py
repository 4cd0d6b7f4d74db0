"""The slow model: GRU members in onnxruntime, weighted by how near the inputs are to each one's training data."""
