"""Compiled loops. They work on plain arrays, with unit innovation scale unless they say otherwise."""
