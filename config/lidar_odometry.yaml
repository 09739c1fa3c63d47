# Wheels, a gyro, and the pose of a scan matcher or a SLAM in a frame of its own.
# That frame may drift, restart at zero or jump at a loop closure. The estimate stays continuous.
# A PointStamped works too, as a position without a heading.
/**:
  ros__parameters:
    autostart: true
    sensors:
      wheels: {type: Odometry, topic: odom, only_at_rest: yaw_rate}
      imu: {type: Imu, topic: imu/data}
      lidar: {type: Odometry, topic: lidar/odom, reference: own}
