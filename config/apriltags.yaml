# Wheels, a gyro, and tags as apriltag_ros sends them on /tf. One tag gives the first pose.
# The frame tag36h11:0 is written tag36h11_0. Each has x, y, z, roll, pitch and yaw in the map.
# The camera's mount comes from /tf_static, and what is left of its error is learned.
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      wheels: {type: Odometry, topic: odom, fields: vx yaw_rate, only_at_rest: yaw_rate}
      imu: {type: Imu, topic: imu/data}
      camera:
        type: TFMessage
        topic: /tf
        landmarks:
          tag36h11_0: [4.0, 0.0, 0.5, 1.5708, 0.0, -1.5708]
          tag36h11_1: [0.0, 3.0, 0.5, 1.5708, 0.0, 0.0]
