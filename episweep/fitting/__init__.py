"""Fitting a model's parameters to targets: their posterior by IMIS, or the one best fit."""
