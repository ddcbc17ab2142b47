"""A data folder of cities and the flows between them."""
