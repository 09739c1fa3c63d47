# Your own constant matrices: a cart whose position is measured at 10 Hz. Try it with
#   ros2 topic pub -r 10 /measurement std_msgs/msg/Float64MultiArray "{data: [1.0]}"
/**:
  ros__parameters:
    autostart: true
    input_format: plain
    state_names: [position, velocity]
    F: "[[1, 0.1], [0, 1]]"
    H: "[[1, 0]]"
    noise_input: "[[0.005], [0.1]]"  # an unknown acceleration, constant over each step
    P0: 100
    estimator: innovations
