"""Tests and changes for a model with local splines, found without any matrix of all its coefficients."""
