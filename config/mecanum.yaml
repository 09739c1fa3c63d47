# Mecanum or omni wheels, a gyro and AMCL. The rollers slip sideways, so vy has a scale of its own.
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    holonomic: true
    sensors:
      wheels: {type: Odometry, topic: odom, only_at_rest: yaw_rate}
      imu: {type: Imu, topic: imu/data}
      amcl: {type: PoseWithCovarianceStamped, topic: amcl_pose}
