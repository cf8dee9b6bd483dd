"""`slam_node`: the lifecycle, and the wiring between ROS and a `Session`."""

import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.task import Future
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from pmbm_slam_ros.config.parsing import definition_of, parse_parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.ros.outputs import Outputs
from pmbm_slam_ros.ros.parameters import declare, follow_changes, given_values
from pmbm_slam_ros.ros.support import advertise, check_qos_overrides, forward_log

if TYPE_CHECKING:
    from pmbm_slam_ros.ros.session import Session
    from pmbm_slam_ros.ros.subscriptions import Subscriptions

_LOG = logging.getLogger(__name__)
_FAILURE = TransitionCallbackReturn.FAILURE
CHANGEABLE = ("publish_tf", "transform_tolerance")


class SlamNode(LifecycleNode):
    def __init__(self) -> None:
        super().__init__("slam_node")
        forward_log(self)
        self.finished = threading.Event()
        self._settings = parse_parameters(given_values(self))
        check_qos_overrides(given_values(self))
        if self.resolve_topic_name("initialpose") == self.resolve_topic_name("pose"):
            raise InputError(
                "`initialpose` and `pose` are one topic, so each pose would start the filter anew."
            )
        self._refuse_invalid_transitions()
        declare(self, self._settings, definition_of, CHANGEABLE)
        follow_changes(self, definition_of, self._change)
        self._session: Session | None = None
        self._failure: Exception | None = None
        self._starting = True
        self._inputs: Subscriptions | None = None
        self._ticks: list[Any] = []
        # These exist from the start, so that a player can tell that there is a node to wait for.
        self._outputs = Outputs(self, self._settings)
        self._tf = advertise(self, TFMessage, "/tf", 100)
        self._diagnostics = advertise(self, DiagnosticArray, "/diagnostics", 10)
        # A request waits for the estimator's thread, and must not hold up the other callbacks meanwhile.
        requests = MutuallyExclusiveCallbackGroup()
        self.create_service(Trigger, "~/reset", self._on_reset, callback_group=requests)
        self.create_service(Trigger, "~/save_map", self._on_save_map, callback_group=requests)

    @property
    def has_state(self) -> bool:
        return self._session is not None

    def start(self) -> None:
        for trigger in (self.trigger_configure, self.trigger_activate) if self._settings.autostart else ():
            trigger()
            if self._failure is not None:
                raise self._failure
        self._starting = False

    def close(self) -> None:
        self._stop()
        session = self._session
        if session is not None:
            session.close()
            self._session = None

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        return super().on_configure(state) if self._succeeds(self._configure) else _FAILURE

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        super().on_activate(state)
        if self._succeeds(self._activate):
            return TransitionCallbackReturn.SUCCESS
        self.on_deactivate(state)
        return _FAILURE

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        self._stop()
        return super().on_deactivate(state)

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        self.close()
        return super().on_cleanup(state)

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        self.close()
        return super().on_shutdown(state)

    def _refuse_invalid_transitions(self) -> None:
        """Before Kilted, rclpy lets a request that the present state does not allow end the node."""
        service = self._service_change_state
        change_state = service.callback

        def answer(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError as error:
                _LOG.error("Refused a lifecycle transition: %s", error)
                response.success = False
                return response

        service.callback = answer

    def _succeeds(self, step: Callable[[], None]) -> bool:
        """rclpy would swallow a transition's exception without a word."""
        try:
            step()
        except Exception as error:
            self._failure = error
            if not self._starting:
                _LOG.error("The transition failed: %s", error, exc_info=not isinstance(error, InputError))
            return False
        return True

    def _configure(self) -> None:
        from pmbm_slam_ros.ros.session import Session  # It brings numba, which takes a while.

        self._session = Session(self, self._settings, self._outputs, self._tf)

    def _activate(self) -> None:
        from pmbm_slam_ros.ros.map_transform import PERIOD_NS
        from pmbm_slam_ros.ros.subscriptions import Subscriptions

        session = self._session
        assert session is not None
        session.start()
        self._inputs = topics = Subscriptions(self, session, self._settings.motion.model == "odometry")
        wall = Clock(clock_type=ClockType.STEADY_TIME)
        self._ticks = [
            self.create_timer(PERIOD_NS * 1e-9, session.guarded(session.transform.publish), clock=wall),
            self.create_timer(0.25, session.guarded(topics.follow_publishers), clock=wall),
            self.create_timer(1.0, lambda: self._diagnostics.publish(session.diagnostics()), clock=wall),
        ]
        _LOG.info(
            "Listening on %s with the %s filter",
            self.resolve_topic_name("channel_estimates"),
            self._settings.filter,
        )

    def _stop(self) -> None:
        if self._inputs is not None:
            self._inputs.close()
        while self._ticks:
            self.destroy_timer(self._ticks.pop())
        if self._session is not None:
            self._session.stop()

    def _change(self, values: dict[str, Any]) -> None:
        self._settings = replace(self._settings, **values)
        if self._session is not None:
            self._session.transform.parameters = self._settings

    async def _on_reset(self, request: Any, response: Any) -> Any:
        return await self._ask(lambda session: session.reset())

    async def _on_save_map(self, request: Any, response: Any) -> Any:
        return await self._ask(lambda session: session.save())

    async def _ask(self, request: Callable[["Session"], Any]) -> Any:
        """`request` gives a thread's future, whose result is the answer and whose exception is a refusal."""
        executor = self.executor
        if self._session is None or executor is None:
            return Trigger.Response(success=False, message="The node is not configured.")
        pending = request(self._session)
        done: Future = Future(executor=executor)

        def wake(_: Any) -> None:
            done.set_result(True)
            executor.wake()

        pending.add_done_callback(wake)
        await done
        error = pending.exception()
        return Trigger.Response(success=error is None, message=str(error or pending.result()))
