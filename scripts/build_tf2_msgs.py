"""Build only tf2_msgs for the ROS wheels: short for `build_messages.py tf2_msgs`."""

from build_messages import main

if __name__ == "__main__":
    main(["tf2_msgs"])
