"""Why a parameter of robot_localization has no counterpart."""

import re

_REASONS = {
    "process_noise_covariance|dynamic_process_noise_covariance": "the noise is learned",
    "initial_estimate_covariance": "each state starts from its first measurement",
    r"\w+_rejection_threshold|\w+_threshold": "one outlier gate serves all, and is on; see `gate`",
    r"\w+_queue_size|\w+_nodelay": "all sensors share one queue, which is deep; see `queue_size`",
    r"imu\d+_remove_gravitational_acceleration|gravitational_acceleration": (
        "the inertial model takes gravity out itself, and the others use no accelerations"
    ),
    r"odom\d+_pose_use_child_frame": "an Odometry is always taken to be of its child frame",
    "sensor_timeout|predict_to_current_time": "each output is predicted to the present",
    "smooth_lagged_data|history_length|permit_corrected_publication": (
        "late measurements are waited for and sorted; see `max_delay`"
    ),
    "transform_time_offset|transform_timeout": "TF is kept fresh, and never waited for",
    "reset_on_time_jump": "the state always starts afresh when the clock jumps back",
    "print_diagnostics": "diagnostics are always published",
    "debug|debug_out_file": "replay a bag to look into the filter",
    "publish_acceleration": "accel/filtered is not published",
    "control_config|(ac|de)celeration_(limits|gains)": (
        "a command acts through one lag; see `control_time_constant`"
    ),
    "stamped_control|control_timeout": "no command is used",
    "alpha|kappa|beta|filter_type": "there is one kind of filter",
    "disabled_at_startup": "set `autostart: false`, and activate the node when it is needed",
    "base_link_frame_output": "TF goes to the frame above base_frame by itself, if there is one",
    "broadcast_(utm|cartesian)_transform(_as_parent_frame_?)?|use_local_cartesian": (
        "there is no UTM frame: the world is the tangent plane at the datum"
    ),
    "publish_filtered_gps": "gps/filtered is published whenever somebody listens",
    "use_odometry_yaw|delay": "the heading is found while driving, with no need to wait",
    "zero_altitude": "the planar model has no height, and the inertial one needs it",
    "frequency": "each fix is used as it arrives",
    "use_sim_time": "the filter's own is used",
    "yaw_offset|magnetic_declination_radians|datum|wait_for_datum": "no filter reads GNSS",
    "clear_params": "it is an attribute of ROS 1's launch files",
    r"(odom|pose|twist|imu)\d+_(config|differential|relative)": "its sensor is not used",
}


def why_dropped(key: str) -> str:
    found = (why for pattern, why in _REASONS.items() if re.fullmatch(pattern, key))
    return next(found, "robot_localization has no such parameter either, as far as is known")
