"""Reading a series from the files people have."""

from lsb_bayes.data.parsing.contents import ReadError, ReadWarning
from lsb_bayes.data.readers.reading import read, read_all

__all__ = ["ReadError", "ReadWarning", "read", "read_all"]
