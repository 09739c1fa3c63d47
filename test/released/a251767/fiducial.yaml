/**:
  ros__parameters:
    format_version: 1
    model: "planar"
    x0: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    P0: 0.01
    Q0: [0.002706402015909997, 0.0016826331684272717, 0.0031919801176701, 0.0003319862502230377, 1.7234107236666278e-05]
    sensors:
      camera:
        type: "PoseStamped"
        fields: ["x", "y", "yaw"]
        model: "test.released.programs.robots:Fiducial"
        R0: [0.0018650489148258958, 0.0014739275583642711, 0.0001037012893752499]
      gyro:
        type: "Imu"
        R0: [1.0853491890683276e-05]
      wheels:
        type: "Odometry"
        fields: ["vx", "yaw_rate"]
        R0: [0.000271859736129874, 0.0003446241312724882]
