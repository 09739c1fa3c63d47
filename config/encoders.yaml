# Four bare encoders, a gyro and GNSS. The joints need no velocities, and their angles may wrap.
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      wheels:
        type: JointState
        topic: joint_states
        fields: front_left rear_left front_right rear_right  # the left ones, then the right ones
        wheel_radius: 0.15
        wheel_separation: 0.6
        only_at_rest: yaw_rate
      imu: {type: Imu, topic: imu/data}
      gnss: {type: NavSatFix, topic: gps/fix}
