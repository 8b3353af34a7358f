"""The likelihood of several channels under a vector autoregression."""
