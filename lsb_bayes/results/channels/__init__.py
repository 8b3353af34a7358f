"""What a fit of several channels or trials says."""
