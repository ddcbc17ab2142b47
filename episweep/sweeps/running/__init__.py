"""Running a spec: its blocks, resuming them, slopes, and the result."""
