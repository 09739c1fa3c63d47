/**:
  ros__parameters:
    format_version: 1
    model: "planar"
    Q0: [0.003929266789670463, 0.0004296513743288777, 0.0001871687122592525, 1.1432218715039698e-05]
    sensors:
      fixes:
        type: "PointStamped"
        R0: [0.08199516662058572, 0.09541537871905047]
      gyro:
        type: "Imu"
        R0: [7.629693233662046e-06]
      wheels:
        type: "Odometry"
        fields: ["vx", "yaw_rate"]
        R0: [0.0003355407941731367, 0.0004284984446469983]
