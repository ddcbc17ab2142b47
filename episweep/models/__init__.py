"""The shipped models, how a model is found, and the analyses that belong to one paper."""
