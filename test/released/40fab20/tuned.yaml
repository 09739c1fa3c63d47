/**:
  ros__parameters:
    format_version: 1
    Q0: [0.10569080583477715, 0.045969941522286624]
    model: "constant_velocity"
    sensors:
      position:
        R0: [0.2362768343628782, 0.25696439042938113]
        topic: "/position"
        type: "PointStamped"
        fields: ["x", "y"]
