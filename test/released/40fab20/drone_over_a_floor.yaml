/**:
  ros__parameters:
    format_version: 1
    Q0: [1.0e-06, 1.0e-06, 1.0e-06, 1.0e-08, 1.0e-08, 1.0e-08]
    model: "inertial"
    sensors:
      down:
        R0: [0.007362311117949454]
        type: "Range"
        model: "test.released.programs.flights:Floor"
      imu:
        R0: [0.00036889918645361135, 0.000360290704952324, 0.00025801335619745583, 8.523896033300728e-06, 5.110311896413876e-06, 8.221414582485788e-05]
        type: "Imu"
      position:
        R0: [0.0035280109511541613, 0.0031315785740824702, 0.2477805643365134]
        slow_error: [0.09393769246359582, 0.09079295256684805]
        delay: -0.005481635690317333  # one sigma: delay ± 0.013 s
        mount: [0.0, 0.0, -0.04604877634004493, 0.0, 0.0, 0.0]  # one sigma: mount_z ± 0.053 m
        type: "PointStamped"
