"""The likelihood of values that were measured with error, as counts, or between the times of the grid."""
