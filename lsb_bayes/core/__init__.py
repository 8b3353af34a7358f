"""The mathematics, free of PyMC: series, bases, process families, likelihoods and their kernels."""
