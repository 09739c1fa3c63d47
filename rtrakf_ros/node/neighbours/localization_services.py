"""The services that Nav2 and other users of robot_localization call, with that package's types."""

import functools
import importlib
import math
from collections.abc import Callable, Iterable
from typing import Any

from geometry_msgs.msg import Point
from rclpy.node import Node

from rtrakf_ros.pipeline import MessageError, Output, Pipeline
from rtrakf_ros.pipeline.geometry import angles_from_rotation, rotation_of

NOWHERE = (math.nan,) * 3
"""These responses cannot say that they failed, and zeros would send a robot to the origin."""

_Handler = Callable[[Any, Any], None]  # reads a request, and fills in the response


class LocalizationServices:
    """Offers those whose types are installed, and names the others in `unavailable`."""

    def __init__(
        self, node: Node, pipeline: Pipeline, publish: Callable[[Iterable[Output]], None]
    ) -> None:
        self._node, self._pipeline, self._publish = node, pipeline, publish
        wanted: list[tuple[str, str, _Handler]] = [("set_pose", "SetPose", self._set_pose)]
        if pipeline.earth:
            wanted += [
                ("fromLL", "FromLL", self._from_ll),
                ("fromLLArray", "FromLLArray", self._from_ll_array),
                ("toLL", "ToLL", self._to_ll),
                ("datum", "SetDatum", self._set_datum),
            ]
        self._services, self.unavailable = [], []
        for name, type_name, handler in wanted:
            if service_type := _service_type(type_name):
                callback = functools.partial(self._answer, name, handler)
                self._services.append(node.create_service(service_type, name, callback))
            else:
                self.unavailable.append(name)

    def destroy(self) -> None:
        while self._services:
            self._node.destroy_service(self._services.pop())

    def _answer(self, name: str, handler: _Handler, request: Any, response: Any) -> Any:
        try:
            handler(request, response)
        except Exception as error:  # A fault in a user's model must not end the node.
            self._node.get_logger().error(f"Refused a call of {name}: {error}")
        return response

    def _set_pose(self, request: Any, _response: Any) -> None:
        self._pipeline.set_pose(request.pose)

    def _from_ll(self, request: Any, response: Any) -> None:
        (response.map_point,) = self._in_world([request.ll_point])

    def _from_ll_array(self, request: Any, response: Any) -> None:
        if self._pipeline.datum is None:  # Nav2 checks only the length of the answer.
            raise MessageError("there is no datum yet, so the answer is empty")
        response.map_points = self._in_world(request.ll_points)

    def _in_world(self, places: Iterable[Any]) -> list[Point]:
        assert self._pipeline.earth
        points, refusal, to_world = [], None, self._pipeline.earth.to_world
        for place in places:
            try:
                x, y, z = to_world(place.latitude, place.longitude, place.altitude)
            except MessageError as error:
                (x, y, z), refusal = NOWHERE, error
            points.append(Point(x=x, y=y, z=z))
        if refusal:
            self._node.get_logger().error(f"Answered fromLL with NaN: {refusal}")
        return points

    def _to_ll(self, request: Any, response: Any) -> None:
        assert self._pipeline.earth
        point, place = request.map_point, response.ll_point
        try:
            answer = self._pipeline.earth.to_earth((point.x, point.y, point.z))
        except MessageError as error:
            self._node.get_logger().error(f"Answered toLL with NaN: {error}")
            answer = NOWHERE
        place.latitude, place.longitude, place.altitude = answer

    def _set_datum(self, request: Any, _response: Any) -> None:
        place, rotation = request.geo_pose.position, rotation_of(request.geo_pose.orientation)
        yaw = 0.0 if rotation is None else angles_from_rotation(rotation)[2]
        self._publish(
            self._pipeline.set_datum(place.latitude, place.longitude, place.altitude, yaw)
        )


def _service_type(name: str) -> Any:
    """Older releases have only some of them."""
    try:
        return getattr(importlib.import_module("robot_localization.srv"), name, None)
    except ImportError:
        return None
