"""The transforms of a graph. `pipeline` lists them in order."""
