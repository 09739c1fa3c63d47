"""Reading text files as people save them.

Of replay it imports only what all rooms share.
"""

from rtrakf_ros.replay.inputs.tables.angles import ANGLE_UNITS
from rtrakf_ros.replay.inputs.tables.dates import DATE_ORDERS
from rtrakf_ros.replay.inputs.tables.layout import TableOptions
from rtrakf_ros.replay.inputs.tables.signals import PlantShape
from rtrakf_ros.replay.inputs.tables.table import Table

__all__ = ["ANGLE_UNITS", "DATE_ORDERS", "PlantShape", "Table", "TableOptions"]
