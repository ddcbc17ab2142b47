"""The model language: declarations, their tracing into a graph, and the graph's transforms. No Numba."""
