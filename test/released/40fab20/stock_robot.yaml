/**:
  ros__parameters:
    format_version: 1
    Q0: [0.0031042876955342377, 0.00030156973814911937, 0.0006976533349582199, 3.973882014298443e-06]
    model: "planar"
    sensors:
      fixes:
        R0: [0.08133437136227689, 0.09164022985534737]
        slow_error: [0.0965777499004331, 0.08379632429754742]
        delay: 0.03288162819507567  # one sigma: delay ± 0.05 s
        mount: [0.009998939560846158, -0.012953390510163549, 0.0, 0.0, 0.0, 0.0]  # one sigma: mount_x ± 0.056 m, mount_y ± 0.04 m
        type: "PointStamped"
      gyro:
        R0: [1.5907916346310695e-05]
        offset: [-0.0034252800778472306]  # one sigma: bias_yaw_rate ± 0.00075 rad/s
        type: "Imu"
      wheels:
        R0: [0.0003575582858063036, 0.00041852341852183136]
        scale: [1.0178734281822466, 1.017193733912867]  # one sigma: scale_vx ± 0.0083, scale_yaw_rate ± 0.0071
        type: "Odometry"
        fields: ["vx", "yaw_rate"]
