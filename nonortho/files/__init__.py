"""Read files as people save them. What can be read in two ways is refused, with the option that settles it."""

from nonortho.files.designs import read_design
from nonortho.files.table import Table, read

__all__ = ["Table", "read", "read_design"]
