"""Each family's one-step errors and variances, and their adjoints."""
