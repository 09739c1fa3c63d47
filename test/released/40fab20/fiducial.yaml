/**:
  ros__parameters:
    format_version: 1
    Q0: [0.01787537331147333, 0.020281732304506972, 0.002412345710807781, 0.000636492840794885, 3.5453067787825775e-06]
    model: "planar"
    x0: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    P0: 0.01
    sensors:
      camera:
        R0: [0.001919289387082966, 0.002174004564499017, 0.00015660638636055113]
        type: "PoseStamped"
        fields: ["x", "y", "yaw"]
        model: "test.released.programs.robots:Fiducial"
      gyro:
        R0: [5.498070960637314e-05]
        offset: [-0.0032402241453409336]  # one sigma: bias_yaw_rate ± 0.0016 rad/s
        type: "Imu"
      wheels:
        R0: [0.0002659456023958378, 0.0005232424416671427]
        scale: [1.0087563251506544, 1.0077842171146119]  # one sigma: scale_vx ± 0.0096, scale_yaw_rate ± 0.01
        type: "Odometry"
        fields: ["vx", "yaw_rate"]
