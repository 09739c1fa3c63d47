# A car or a tractor: its speed and steering angle, and GNSS. base_link is the middle of the rear
# axle. The steering's offset and scale are learned. Where the speed is that of one wheel, or of
# the front axle, say so:  mount: [x, y, 0.0].  From joints instead:
#   drive: {type: JointState, fields: rear_left rear_right steering, wheel_radius: 0.3, wheelbase: 2.5}
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      drive: {type: AckermannDriveStamped, topic: drive, wheelbase: 2.5}
      gnss: {type: NavSatFix, topic: gps/fix}
