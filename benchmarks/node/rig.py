"""Start real nodes as processes and talk to them over DDS, for the tests and the benchmarks."""

import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psutil
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from rtrakf_ros.node.distributions import Executor, no_publisher_events, no_subscription_events
from rtrakf_ros.node.process import loopback_environment

ROOT = Path(__file__).parents[2]
PAPER = ROOT / "config" / "filter.yaml"
DISCOVERY = Path(__file__).with_name("discovery.xml")
FILTER = (sys.executable, "-m", "rtrakf_ros.node.main", "--ros-args")
PLANT = (sys.executable, "-m", "rtrakf_ros.node.plant", "--ros-args")
DEADLINE = 30.0  # s; reached only when something is broken
DEPTH = 20_000  # messages

_numbers = itertools.count()


class Rig(ExitStack):
    """A ROS context on loopback. Leaving it ends every process that it started."""

    def __init__(self) -> None:
        super().__init__()
        os.environ.update(loopback_environment())
        for vendor in ("FASTDDS", "FASTRTPS"):  # the name since Kilted, and before
            os.environ.setdefault(f"{vendor}_DEFAULT_PROFILES_FILE", str(DISCOVERY))
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.remotes: list[Remote] = []
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        self.callback(context.shutdown)
        self.node = rclpy.create_node("rig", context=context, start_parameter_services=False)
        self.callback(self.node.destroy_node)
        self.executor = Executor(context=context)
        self.executor.add_node(self.node)
        self.callback(self.executor.shutdown)

    def start(self, parameters: Mapping[str, object] | Path, *arguments: str) -> "Remote":
        """Start the filter in a namespace of its own, and return once it answers."""
        file = parameters if isinstance(parameters, Path) else self.parameter_file(parameters)
        remote = self.spawn([*FILTER, "--params-file", str(file), *arguments])
        remote.sync()
        return remote

    def spawn(self, command: Sequence[str], namespace: str = "") -> "Remote":
        """Start a command that ends in ROS arguments, in the given namespace or a new one."""
        namespace = namespace or f"/rig_{os.getpid()}_{next(_numbers)}"
        return self.run([*command, "-r", f"__ns:={namespace}"], namespace)

    def run(self, command: Sequence[str], namespace: str) -> "Remote":
        """Start any command that puts a node into the namespace."""
        remote = Remote(self, command, namespace)
        self.remotes.append(remote)
        self.callback(remote.close)
        return remote

    def parameter_file(self, parameters: Mapping[str, object], key: str = "/**") -> Path:
        file = self.folder / f"parameters_{next(_numbers)}.yaml"
        file.write_text(
            yaml.safe_dump({key: {"ros__parameters": {"autostart": True, **parameters}}})
        )
        return file

    def until(self, condition: Callable[[], Any], timeout: float = DEADLINE) -> Any:
        """Receive until the condition gives something true, and return that."""
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            if time.monotonic() > deadline or any(remote.died for remote in self.remotes):
                logs = "".join(f"\n{r.name}: {r.process.poll()}\n{r.log}" for r in self.remotes)
                raise TimeoutError(f"Waited in vain.{logs}")
            self.executor.spin_once(timeout_sec=0.01)
        return result

    def pause(self, seconds: float) -> None:
        """Receive for a while."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)


class Remote:
    """A node in another process. Topic names are resolved as that node would resolve them."""

    def __init__(self, rig: Rig, command: Sequence[str], namespace: str) -> None:
        self.namespace = namespace
        self.name = f"{namespace}/rtrakf"
        self._rig = rig
        self._clients: dict[str, Any] = {}
        self._stopped = False
        self._log_file = rig.folder / f"{next(_numbers)}.log"
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        environment = {**os.environ, "PYTHONPATH": path, "ROS_LOG_DIR": str(rig.folder)}
        with self._log_file.open("w") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=rig.folder, env=environment
            )

    @property
    def log(self) -> str:
        return self._log_file.read_text(errors="replace")

    @property
    def died(self) -> bool:
        return not self._stopped and self.process.poll() is not None

    def stop(self, signal_number: int = signal.SIGINT) -> int:
        self.process.send_signal(signal_number)
        return self.wait()

    def wait(self) -> int:
        """Return the exit status."""
        self._stopped = True
        return self.process.wait(DEADLINE)

    def close(self) -> None:
        try:
            self.stop()
        finally:
            self.process.kill()

    def resolve(self, name: str) -> str:
        return name if name[0] == "/" else f"{self.namespace}/{name.replace('~', 'rtrakf')}"

    def publisher(self, topic: str, message_type: type, qos: Any = DEPTH) -> Any:
        """Return a publisher once the node has subscribed to it."""
        publisher = self._rig.node.create_publisher(
            message_type, self.resolve(topic), qos, event_callbacks=no_publisher_events()
        )
        self._rig.until(publisher.get_subscription_count)
        return publisher

    def subscribe(self, topic: str, message_type: type, callback: Any, **options: Any) -> Any:
        return self._rig.node.create_subscription(
            message_type,
            self.resolve(topic),
            callback,
            DEPTH,
            event_callbacks=no_subscription_events(),
            **options,
        )

    def record(self, topic: str, message_type: type) -> list[Any]:
        """Return a list that collects all that the node publishes on a topic from now on."""
        received: list[Any] = []
        self.subscribe(topic, message_type, received.append)
        self.sync()
        return received

    def sync(self) -> str:
        """Return the lifecycle state, once the node has discovered all our subscriptions.

        Subscriptions are announced in order, so the answer to a new client proves it.
        """
        client = self._rig.node.create_client(GetState, self.resolve("~/get_state"))
        self._rig.until(client.service_is_ready)
        answers: list[Any] = []
        asked_at = 0.0

        def answered() -> list[Any]:
            nonlocal asked_at
            if time.monotonic() > asked_at + 1:  # An answer is lost if it overtakes discovery.
                asked_at = time.monotonic()
                client.call_async(GetState.Request()).add_done_callback(answers.append)
            return answers

        state: str = self._rig.until(answered)[0].result().current_state.label
        self._rig.node.destroy_client(client)
        return state

    def request(self, service: str, service_type: Any, **request: Any) -> Any:
        """Send a request, and return its future."""
        if service not in self._clients:
            self._clients[service] = self._rig.node.create_client(
                service_type, self.resolve(service)
            )
            self.sync()
        self._rig.until(self._clients[service].service_is_ready)
        return self._clients[service].call_async(service_type.Request(**request))

    def call(self, service: str, service_type: Any, **request: Any) -> Any:
        future = self.request(service, service_type, **request)
        self._rig.until(future.done)
        return future.result()

    def transition(self, *labels: str) -> bool:
        """Ask for lifecycle transitions in turn, and say whether all succeeded."""
        return all(
            self.call("~/change_state", ChangeState, transition=Transition(label=label)).success
            for label in labels
        )

    def set_parameters(self, values: Mapping[str, object]) -> Any:
        """Return the SetParametersResult."""
        changes = [
            Parameter(name, value=value).to_parameter_msg() for name, value in values.items()
        ]
        service = "~/set_parameters_atomically"
        return self.call(service, SetParametersAtomically, parameters=changes).result

    def diagnostics(self, wanted: Callable[[dict[str, Any]], Any] = bool) -> dict[str, Any]:
        """Wait for a report of this node that is `wanted`; return its statuses by short name."""
        reports: list[dict[str, Any]] = []

        def keep(message: DiagnosticArray) -> None:
            own = (status for status in message.status if status.hardware_id == self.name)
            report = {status.name.partition(": ")[2]: status for status in own}
            if report and wanted(report):
                reports.append(report)

        subscription = self.subscribe("/diagnostics", DiagnosticArray, keep)
        self._rig.until(lambda: reports)
        self._rig.node.destroy_subscription(subscription)
        return reports[0]

    def resources(self) -> dict[str, float]:
        """Return the process's resident megabytes, threads and open files."""
        process = psutil.Process(self.process.pid)
        return {
            "megabytes": process.memory_info().rss / 1e6,
            "threads": process.num_threads(),
            "files": process.num_fds(),
        }

    def cpu_seconds(self) -> float:
        return sum(psutil.Process(self.process.pid).cpu_times()[:2])


def values(status: Any) -> dict[str, str]:
    """The key-value pairs of a DiagnosticStatus."""
    return {entry.key: entry.value for entry in status.values}


def dropped(report: Mapping[str, Any]) -> int:
    """The number of messages that a diagnostics report counts as dropped."""
    return sum(int(values(status).get("dropped", 0)) for status in report.values())
