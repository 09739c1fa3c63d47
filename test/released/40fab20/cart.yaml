/**:
  ros__parameters:
    format_version: 1
    Q0: [2.3493076075879973]
    R0: [0.09173154864118281]
    F: "[[1.0, 0.1], [0.0, 1.0]]"
    H: "[[1.0, 0.0]]"
    noise_input: "[[0.005], [0.1]]"
    P0: 100.0
    model: "matrices"
    state_size: 2
    measurement_size: 1
