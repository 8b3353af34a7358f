"""What did the user give us? Series, time axes, transforms, readers and data sets."""
