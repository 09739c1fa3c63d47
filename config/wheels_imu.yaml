# Dead reckoning from wheel odometry and a gyro, in the odom frame.
# To own odom -> base_link, set publish_tf and turn that transform off in the wheel driver.
/**:
  ros__parameters:
    autostart: true
    frequency: 30
    publish_tf: false
    sensors:
      wheels:
        type: Odometry
        topic: odom
        only_at_rest: yaw_rate  # wheels skid in turns, but at each stop they show the gyro's bias
      imu:
        type: Imu
        topic: imu/data
        bias: yaw_rate
