"""Priors, the plain specification of a model, the PyTensor Ops and the PyMC distribution."""
