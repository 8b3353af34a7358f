"""What is this model? Priors and the specification."""
