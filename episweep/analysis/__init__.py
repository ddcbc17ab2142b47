"""What is computed from a result. Nothing here runs a model."""
