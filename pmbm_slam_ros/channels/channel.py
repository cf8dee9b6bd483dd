"""The estimator's input."""

import math
from dataclasses import dataclass

from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array


@dataclass(frozen=True, eq=False)
class Channel:
    """One station's channel at one antenna at one instant, with all that describes the radio.

        values[r, t, f] = Σ gain (rx_beams a_rx)[r] (tx_beams a_tx)[t] exp(-j 2π frequencies[f] toa) + noise

    The sum is over the paths, and a[n] = exp(j 2π carrier / c elements[n] · u), with u the unit vector of
    the DOA or the DOD. `frequencies` and `carrier` are absolute, in Hz. The elements are (n, 3), in m, in
    the antenna's frame and in the station's. Beams are (ports, n); without them each element is a port.

    `response` has the shape of `values`, and multiplies the sum; a zero marks an unused subcarrier. Unless
    `coherent`, each beam has its own phase and timing. In an `uplink` the station receives, so the `rx`
    elements are in its frame. `first_delay` is where the delays' period starts, in s, if the radio says.
    """

    stamp_ns: int
    values: Array
    frequencies: Array
    carrier: float
    rx_elements: Array
    tx_elements: Array
    rx_beams: Array | None = None
    tx_beams: Array | None = None
    station: str = ""
    antenna: str = ""
    response: Array | None = None
    coherent: bool = True
    uplink: bool = False
    first_delay: float | None = None

    @property
    def wavenumber(self) -> float:
        return 2 * math.pi * self.carrier / SPEED_OF_LIGHT
