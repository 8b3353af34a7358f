"""MLE, Laplace, ADVI and NUTS bands side by side, on the same series: in the interior, and near a boundary.

The processes and measures are those of bands.py, at T = 256. ADVI is PyMC's mean-field one, on `model.pymc`.
"""

import logging

import bands
from _study import finish, options, show

METHODS = ("mle", "laplace", "advi", "nuts")
SETTINGS = [(process, 256) for process in bands.TRUTHS]

logging.getLogger("pymc").disabled = logging.getLogger("pymc.variational.inference").disabled = True

if __name__ == "__main__":
    args = options(__doc__, replicates=(200, 1))
    runs = bands.study(args.replicates, args.workers, SETTINGS[:1] if args.quick else SETTINGS, METHODS)
    show(table := bands.summary(runs), args.out / "coverage.csv", digits=3)
    bands.draw(table, args.out / "coverage.png")
    finish(runs, args.out)
