# Wheels, and reflectors that a lidar sees as points. A message's frame_id names its reflector,
# so the lidar's place is given as `mount`. Two reflectors give the first pose.
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      wheels: {type: Odometry, topic: odom, fields: vx yaw_rate}
      lidar:
        type: PointStamped
        topic: reflectors
        mount: [0.2, 0.0, 0.0]
        landmarks:
          door: [0.0, 3.0, 0.0]
          pillar: [6.0, -2.0, 0.0]
          shelf: [10.0, 4.0, 0.0]
