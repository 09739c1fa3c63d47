# Wheels, a gyro, GNSS and a raw magnetometer, which gives the heading before the robot has moved.
# The robot's own field (hard iron) is learned as it turns. It works under `model: inertial` too.
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      wheels: {type: Odometry, topic: odom, only_at_rest: yaw_rate}
      imu: {type: Imu, topic: imu/data}
      compass: {type: MagneticField, topic: imu/mag, declination: 0.1}  # rad, east positive
      gnss: {type: NavSatFix, topic: gps/fix}
