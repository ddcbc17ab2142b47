"""Compartment models declared as plain Python arithmetic. See docs/own-models.md."""
