"""What GNSS receivers and their apps record in formats of their own, as sources for a table.

Of replay it imports only the tables, and what all rooms share.
"""

from rtrakf_ros.replay.inputs.tracks.gpx import Gpx, is_xml
from rtrakf_ros.replay.inputs.tracks.nmea import Nmea, is_nmea

__all__ = ["Gpx", "Nmea", "is_nmea", "is_xml"]
