"""Standard messages from plain numbers, as rosbags objects, for the benchmark and the tests."""

import math

import numpy as np
from rosbags.typesys import Stores, get_typestore

TYPESTORE = get_typestore(Stores.ROS2_JAZZY)


def make(type_name, *fields, **named):
    package, name = type_name.split("/")
    return TYPESTORE.types[f"{package}/msg/{name}"](*fields, **named)


def ns(seconds):
    return round(seconds * 1e9)


def header(t, frame=""):
    return make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(ns(t), 10**9)), frame)


def vector(x=0.0, y=0.0, z=0.0):
    return make("geometry_msgs/Vector3", x, y, z)


def quaternion(yaw):
    return make("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


def covariance(variances, size):
    return np.diag(np.broadcast_to(np.asarray(variances, dtype=float), size)).ravel()


def point(t, x, y, z=0.0):
    return make("geometry_msgs/PointStamped", header(t), make("geometry_msgs/Point", x, y, z))


def _pose(x, y, yaw, variances):
    bare = make("geometry_msgs/Pose", make("geometry_msgs/Point", x, y, 0.0), quaternion(yaw))
    return make("geometry_msgs/PoseWithCovariance", bare, covariance(variances, 6))


def pose(t, x, y, yaw=0.0, variances=0.0, frame=""):
    placed = _pose(x, y, yaw, variances)
    return make("geometry_msgs/PoseWithCovarianceStamped", header(t, frame), placed)


def twist(vx, yaw_rate, vy=0.0):
    return make("geometry_msgs/Twist", vector(vx, vy), vector(z=yaw_rate))


def odometry(t, vx, yaw_rate, vy=0.0, at=(0.0, 0.0, 0.0), variances=0.0):
    moving = twist(vx, yaw_rate, vy)
    uncertain = make("geometry_msgs/TwistWithCovariance", moving, covariance(variances, 6))
    placed = _pose(*at, variances)
    return make("nav_msgs/Odometry", header(t, "odom"), "base_link", placed, uncertain)


def imu(t, yaw_rate, yaw=0.0):
    orientation = quaternion(yaw), covariance(0, 3)
    rates = vector(z=yaw_rate), covariance(0, 3)
    return make("sensor_msgs/Imu", header(t), *orientation, *rates, vector(z=9.8), covariance(0, 3))


def fix(t, latitude, longitude, altitude=0.0, variance=0.0, status=0):
    state = make("sensor_msgs/NavSatStatus", status, 1)
    declared = covariance(variance, 3), 2 if variance else 0
    return make("sensor_msgs/NavSatFix", header(t), state, latitude, longitude, altitude, *declared)


def distance(t, metres, frame=""):
    return make("sensor_msgs/Range", header(t, frame), 0, 0.0, 0.0, 1000.0, metres, 0.0)


def joints(t, names, positions=(), velocities=()):
    arrays = np.array(positions, float), np.array(velocities, float), np.zeros(0)
    return make("sensor_msgs/JointState", header(t), list(names), *arrays)
