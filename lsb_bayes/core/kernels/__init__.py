"""Compiled loops. Everything here works on plain arrays, with unit innovation scale unless it says otherwise."""
