# Wheels, a gyro, GNSS and a raw magnetometer. The robot's own field (hard iron) is learned as it
# turns, so the first heading is the track's. For a calibrated one, add  calibrate: none  and it
# gives the heading at once, as it always does without GNSS or under `model: inertial`.
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      wheels: {type: Odometry, topic: odom, only_at_rest: yaw_rate}
      imu: {type: Imu, topic: imu/data}
      compass: {type: MagneticField, topic: imu/mag, declination: 0.1}  # rad, east positive
      gnss: {type: NavSatFix, topic: gps/fix}
