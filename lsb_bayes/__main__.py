"""`python -m lsb_bayes`, which is the `lsb-bayes` command."""

import sys

from lsb_bayes.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
