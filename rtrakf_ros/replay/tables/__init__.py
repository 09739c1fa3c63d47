"""Reading CSV and TUM files as people save them."""

from rtrakf_ros.replay.tables.layout import TableOptions
from rtrakf_ros.replay.tables.table import Table

__all__ = ["Table", "TableOptions"]
