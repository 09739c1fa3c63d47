"""Parameters: their declarations, their spellings and their files.

Of the pipeline it imports only what all rooms share.
"""

from rtrakf_ros.pipeline.settings.parameters import (
    FORMAT_VERSION,
    MAX_SENSORS,
    SensorSettings,
    Settings,
    declarations,
)

__all__ = ["FORMAT_VERSION", "MAX_SENSORS", "SensorSettings", "Settings", "declarations"]
