# A GNSS receiver alone: position and velocity, east and north of the first good fix.
/**:
  ros__parameters:
    autostart: true
    world_frame: map
    sensors:
      gnss:
        type: NavSatFix
        topic: gps/fix
