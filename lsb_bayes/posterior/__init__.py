"""What was learned? The records that inference writes and results read."""
