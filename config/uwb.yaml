# Ranges to four beacons, told apart by frame_id, each with an offset to learn.
# For a robot with wheels, add   wheels: {type: Odometry, topic: odom}
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      a: {type: Range, topic: ranges, frame_id: beacon_a, beacon: [0.0, 0.0], bias: range}
      b: {type: Range, topic: ranges, frame_id: beacon_b, beacon: [10.0, 0.0], bias: range}
      c: {type: Range, topic: ranges, frame_id: beacon_c, beacon: [10.0, 10.0], bias: range}
      d: {type: Range, topic: ranges, frame_id: beacon_d, beacon: [0.0, 10.0], bias: range}
