"""Reading numbers and times as people write them, in a file or in the labels of a series."""
