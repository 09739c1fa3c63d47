# Wheels, and the ranges to any number of beacons on one topic, told apart by frame_id.
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      wheels: {type: Odometry, topic: odom, fields: vx yaw_rate}
      uwb:
        type: Range
        topic: ranges
        beacons:
          beacon_a: [0.0, 0.0, 2.5]
          beacon_b: [10.0, 0.0, 2.5]
          beacon_c: [10.0, 10.0, 2.5]
          beacon_d: [0.0, 10.0, 2.5]
