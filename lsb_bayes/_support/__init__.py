"""Small utilities with no subject of their own."""
