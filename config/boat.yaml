# A boat: its speed through the water, a compass with a gyro, and GNSS. The current is learned, and
# carries the estimate on while there is no fix. A plane's airspeed and the wind work alike.
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      log: {type: TwistStamped, topic: water_speed, reference: medium, fields: vx}
      compass: {type: Imu, topic: imu/data, fields: yaw yaw_rate, declination: 0.1}
      gnss: {type: NavSatFix, topic: gps/fix}
