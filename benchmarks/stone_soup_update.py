"""The yardstick of `speed.py`: one GM-PHD map update in Stone Soup, which is the work of one particle.

Nine landmarks meet seven detections, one of them false: hypothesise, update by extended Kalman, reduce. The
detections have three entries where our paths have five, and the map has one type: both favour it.
"""

from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearingRange
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, RandomWalk
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.state import TaggedWeightedGaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater
from stonesoup.updater.pointprocess import PHDUpdater

LANDMARKS = [
    *[(0, 0, 40), (200, 0, 40), (0, 200, 40), (-200, 0, 40), (0, -200, 40)],
    *[(65, 65, 20), (-65, 65, 20), (-65, -65, 20), (65, -65, 20)],
]
DETECTED = 6


def make_update(seed: int) -> Callable[[], list]:
    """A function that does the update and returns the map. Call it once: Stone Soup remembers its results."""
    random, before = np.random.default_rng(seed), datetime(2020, 1, 1)
    now = before + timedelta(seconds=0.5)
    sensor = CartesianToElevationBearingRange(
        ndim_state=3,
        mapping=(0, 1, 2),
        noise_covar=np.diag([1e-4, 1e-4, 1e-2]),
        translation_offset=np.array([[60.0], [38.0], [0.0]]),
    )
    kalman = ExtendedKalmanUpdater(sensor)
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([RandomWalk(0.0)] * 3))
    gate = DistanceHypothesiser(predictor, kalman, Mahalanobis(), missed_distance=6.0)
    hypothesiser = GaussianMixtureHypothesiser(gate, order_by_detection=True)
    updater = PHDUpdater(kalman, clutter_spatial_density=1.28e-5, prob_detection=0.95, prob_survival=1.0)
    reducer = GaussianMixtureReducer(prune_threshold=1e-4, merge_threshold=49.0)

    def component(position: tuple, tag: int, error: float) -> TaggedWeightedGaussianState:
        mean = position + error * random.normal(size=3)
        return TaggedWeightedGaussianState(mean, 0.04 * np.eye(3), weight=1.0, tag=str(tag), timestamp=before)

    components = [component(position, tag, 0.2) for tag, position in enumerate(LANDMARKS)]
    detections = {
        Detection(sensor.function(component(position, 0, 0.05)), timestamp=now, measurement_model=sensor)
        for position in [*LANDMARKS[:DETECTED], (120, -90, 5)]
    }
    return lambda: reducer.reduce(updater.update(hypothesiser.hypothesise(components, detections, now)))
