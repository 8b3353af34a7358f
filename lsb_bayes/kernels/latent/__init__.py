"""A process that is not seen directly: its values at the grid's times, the nodes, are integrated out.

rows     (width, nodes) rows[j, i] multiplies node i - j in the standard normal shock of node i. Channels take turns,
         so node t * channels + k is channel k at time t
table    a column for each value, in the order of the nodes. Its rows are named below
nodes    for each value, the first node of its channel that is not before it
sizes    the law of the values, and the number of channels

A value's signal is the straight line between the nodes on its two sides, plus a Brownian bridge.
"""

# VALUE is standardised, or a count. START is a signal that suits it. KNOWN is the variance of its error; or the log
# rate at a signal of zero, to which each unit of signal adds SCALE. SHARE is the weight of the later node. Along a
# cell, the bridge is KEEP times what it was at the value before, plus a step of variance STEP.
VALUE, START, KNOWN, SCALE, SHARE, KEEP, STEP, TABLE_ROWS = range(8)
NORMAL, POISSON, NEGATIVE_BINOMIAL = range(3)
LAW, CHANNELS = range(2)
