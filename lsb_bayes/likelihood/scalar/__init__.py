"""The likelihood of one channel, under a process that is a product of factors."""
