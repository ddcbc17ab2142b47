"""The `network` model: SEIR cities joined by daily travel. docs/network.md has the equations."""
