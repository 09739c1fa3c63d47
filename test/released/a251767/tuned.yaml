/**:
  ros__parameters:
    format_version: 1
    model: "constant_velocity"
    Q0: [0.08221424078332099, 0.05380560363237233]
    sensors:
      position:
        topic: "/position"
        type: "PointStamped"
        fields: ["x", "y"]
        R0: [0.2549657502530432, 0.24265662964230444]
