# The paper's dimensions. F, G and H come on the topic `system`; Q and R are learned.
# Every parameter is described in docs/parameters.md.
/**:
  ros__parameters:
    autostart: true
    state_size: 2
    measurement_size: 1
    control_size: 1
