# Full 3-D pose at the IMU's rate, from an IMU and the poses of motion capture, a camera or a lidar.
# The poses' z axis must point up.
# Mounts come from /tf_static. Without it, give  mount: [x, y, z, roll, pitch, yaw]
/**:
  ros__parameters:
    autostart: true
    model: inertial
    world_frame: map
    publish_tf: false
    sensors:
      imu:
        type: Imu
        topic: imu/data  # raw readings: m/s² with gravity in them, and rad/s
      pose:
        type: PoseStamped
        topic: pose
