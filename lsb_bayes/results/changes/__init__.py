"""What changed, when, and by how much."""
