"""The `lsb-bayes` command."""
