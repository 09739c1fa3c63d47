# A camera's odometry and GNSS. The tracks give the heading, and the scale of a lone camera.
# If the pose is that of an optical frame, add  mount: [0.0, 0.0, 0.0, -1.5708, 0.0, -1.5708]
# In 3-D, set  model: spatial
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      camera: {type: PoseStamped, topic: camera/pose, reference: own}
      gnss: {type: NavSatFix, topic: gps/fix}
