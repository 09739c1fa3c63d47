/**:
  ros__parameters:
    format_version: 1
    F: "[[1.0, 0.1], [0.0, 1.0]]"
    H: "[[1.0, 0.0]]"
    noise_input: "[[0.005], [0.1]]"
    P0: 100.0
    model: "matrices"
    Q0: [2.1306330874591652]
    R0: [0.09203389485307184]
    state_size: 2
    measurement_size: 1
