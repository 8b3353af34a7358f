"""How likely are the data? Levinson-Durbin, dense and Whittle likelihoods, gaps and the Fisher matrix."""
