"""Inference with thousands of knots, in time and memory that grow in step with their number."""
