"""Building a data folder from flows as researchers save them. docs/data.md has the layouts and the rules."""
