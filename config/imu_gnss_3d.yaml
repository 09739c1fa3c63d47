# Full 3-D pose from an IMU and GNSS. The heading shows once the body speeds up or turns.
# Mounts come from /tf_static. Without it, give  mount: [x, y, z, roll, pitch, yaw]
/**:
  ros__parameters:
    autostart: true
    model: inertial
    world_frame: map
    frequency: 50
    publish_tf: false
    # holonomic: false  # a wheeled vehicle, which goes where it faces
    sensors:
      imu:
        type: Imu
        topic: imu/data  # raw readings: m/s² with gravity in them, and rad/s
      gnss:
        type: NavSatFix
        topic: gps/fix
        # accuracy: 0.02  # RTK whose fixes declare no covariance
