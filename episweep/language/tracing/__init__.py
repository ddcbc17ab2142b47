"""Calling a model's functions with symbols for numbers, to learn their arithmetic."""
