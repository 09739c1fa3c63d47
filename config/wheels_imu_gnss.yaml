# Wheels, a gyro and GNSS, in the map frame. The heading is found within the first metres.
# With publish_tf it broadcasts map -> odom, and leaves odom -> base_link to the wheel driver.
# Mounts come from /tf_static. Without it, give a sensor its own, such as  mount: [x, y, yaw]
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    frequency: 30
    publish_tf: false
    sensors:
      wheels:
        type: Odometry
        topic: odom
        only_at_rest: yaw_rate
      imu:
        type: Imu
        topic: imu/data
        bias: yaw_rate
      gnss:
        type: NavSatFix
        topic: gps/fix
