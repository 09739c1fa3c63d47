# Under water: an attitude and its rates, a DVL, the depth, and acoustic fixes if there are any.
# z counts from the surface. The DVL may lose the bottom. Beside fixes, its yaw and scale are learned.
/**:
  ros__parameters:
    autostart: true
    model: spatial
    world_frame: map
    sensors:
      ahrs: {type: Imu, topic: imu/data}  # for a magnetic heading, add its declination
      dvl: {type: TwistStamped, topic: dvl/twist}
      depth: {type: FluidPressure, topic: pressure, water_density: 1025.0}
      usbl: {type: PointStamped, topic: usbl, fields: x y}
