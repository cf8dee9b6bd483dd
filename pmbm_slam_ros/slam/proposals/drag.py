"""A test of whether the paths have dragged the pose from one that the odometry alone has carried on.

That is inertial navigation's state χ² test. It finds a fault that grows too slowly to show in any residual.
"""

import numpy as np

from pmbm_slam_ros.models.motion import PITCH, ROLL, Gaussian, levelled, make_motion_model, predict_gaussian
from pmbm_slam_ros.models.rates import Rates
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.hypothesis import Hypothesis

_WINDOW_SECONDS = 10.0


class DragTest:
    """It has carried the leader's pose on `since` a time. `jump` is one in the latest speed."""

    def __init__(self, leader: Hypothesis) -> None:
        self._leader, self._model = leader, make_motion_model(leader.parameters)
        self._transition = np.empty((ROLL, ROLL))
        self._rates, self.jump = Rates(), 0.0
        self._restart()

    def predict(self) -> None:
        """After the leader has applied a scan."""
        step, before = self._leader.scan.step, self._rates
        self._rates = Rates() if step.position_std else before.after(step, self._leader.parameters)
        self.jump = self._rates.jump_from(before) if self._rates.seconds else 0.0
        tilt = self._leader.vehicle.mean[[ROLL, PITCH]].tolist()
        predict_gaussian(
            self._model, levelled(self._leader.scan.step, *tilt), *self._carried, ROLL, self._transition
        )
        if self._leader.seconds - self.since > _WINDOW_SECONDS:
            self._restart()

    @property
    def fails(self) -> bool:
        return beliefs.separation(self._carried, self._leader.vehicle) > constants.TUNED.drag_square

    @property
    def speed(self) -> float:
        """At which the two have parted, in m/s."""
        return beliefs.apart(self._carried, self._leader.vehicle) / max(
            self._leader.seconds - self.since, 0.5
        )

    def _restart(self) -> None:
        mean, covariance = self._leader.vehicle
        self._carried, self.since = Gaussian(mean.copy(), covariance.copy()), self._leader.seconds
