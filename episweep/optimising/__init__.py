"""The best controls by gradient, for each point of a grid. To the engine it is a sweep with a costly solver."""
