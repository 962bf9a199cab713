"""Tables of counts as laboratories keep them."""

from qptd.tables.reading import read_table
from qptd.tables.table import Table

__all__ = ["Table", "read_table"]
