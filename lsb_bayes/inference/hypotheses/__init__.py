"""Tests of a fitted model: whether its curves change, whether its links exist, and whether it fits."""
