"""`auto` for several channels: the order of the VAR, and which links and scales are constant, smooth or jump.

A VAR has too many curves to try one by one. They are taken in the blocks that share a learned scale, and each fit
gives every block's odds of changing.
"""
