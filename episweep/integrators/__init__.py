"""Methods of integration, as data, and their steps as graphs."""
