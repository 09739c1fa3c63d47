"""Reading text files as people save them.

Of replay it imports only what all rooms share.
"""

from rtrakf_ros.replay.inputs.tables.layout import ANGLE_UNITS, DATE_ORDERS, TableOptions
from rtrakf_ros.replay.inputs.tables.table import Table

__all__ = ["ANGLE_UNITS", "DATE_ORDERS", "Table", "TableOptions"]
