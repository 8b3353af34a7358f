"""What is a model in PyMC? The Ops, the distribution and the `pm.Model`."""
