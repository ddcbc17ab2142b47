"""Pictures of results. `choice` says which suit a result, and each kind has its own file."""
