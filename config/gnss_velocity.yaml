# A receiver that also gives its velocity, from the Doppler shift, and a gyro. No wheels are needed.
# The velocity is east, north and up, so it also gives the heading once the robot drives.
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      imu: {type: Imu, topic: imu/data}
      gnss: {type: NavSatFix, topic: gps/fix}
      velocity: {type: TwistStamped, topic: gps/vel, reference: world}
