"""Models: their parameters, data and outputs, and the packing of these for a kernel."""
