/**:
  ros__parameters:
    format_version: 1
    world_frame: "map"
    model: "planar"
    Q0: [0.05228953540045683, 0.017816216324604846, 9.18994399009193e-05, 1.1563197404767624e-05]
    sensors:
      gnss:
        type: "PointStamped"
        fields: ["x", "y"]
        R0: [0.17893792094709723, 0.3448805998586232]
      gyro:
        type: "Imu"
        fields: ["yaw_rate"]
        bias: ["yaw_rate"]
        R0: [0.0009961582229562917]
      wheels:
        type: "Odometry"
        fields: ["vx", "yaw_rate"]
        R0: [0.04010871806401856, 0.014936955746592066]
