"""From a spec to a result: the design, its blocks, running and resuming them, and slopes."""
