# Wheels, and a receiver with two antennas that gives the heading, also at rest.
# The yaw counts counter-clockwise from east. A few degrees of misalignment are learned.
# For antennas side by side, add  mount: [0.0, 0.0, 1.5708].  An Imu takes  fields: yaw
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      wheels: {type: Odometry, topic: odom, fields: vx yaw_rate}
      gnss: {type: NavSatFix, topic: gps/fix}
      heading: {type: QuaternionStamped, topic: gps/heading}
