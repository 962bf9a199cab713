"""Tables of counts as laboratories keep them."""

from qptd.tables.reading import Table, read_table

__all__ = ["Table", "read_table"]
