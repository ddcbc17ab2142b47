"""Small models to run and to copy. Each has a spec of the same name among the examples."""
