"""Read files as people save them. What can be read in two ways is refused, with the option that settles it."""

from nonortho.files.data_table import DataTable, example, read
from nonortho.files.designs import read_design

__all__ = ["DataTable", "example", "read", "read_design"]
