# A plant in continuous time: a pole on a cart, linearised about upright. The cart has 1 kg and a
# friction of 0.1 N s/m, and the pole is a mass of 0.1 kg at 0.5 m.
#   dx/dt = A x + B u + noise_input w,   y = H x + v
# Publish y (m, rad) on `measurement` at any intervals, and the force u (N) on `control`, stamped
# with the time from which it acts. A controller may answer each `~/estimate` with its stamp.
/**:
  ros__parameters:
    autostart: true
    state_names: [position, velocity, angle, rate]
    A: "[[0, 1, 0, 0], [0, -0.1, -0.981, 0], [0, 0, 0, 1], [0, 0.2, 21.582, 0]]"
    B: "[[0], [1], [0], [-2]]"
    H: "[[1, 0, 0, 0], [0, 0, 1, 0]]"
    noise_input: "[[0], [1], [0], [-2]]"  # an unknown force on the cart
    # Rough first guesses. Both are learned.
    Q0: 0.1  # the density of that force (N² s)
    R0: 1.0e-4  # the variance of each reading (m², rad²)
    P0: 0.01
