"""The asv suite, the race against peers, and whole runs. docs/performance.md has the commands."""
