# The channel from one base station to one antenna at one instant, with all that describes the radio.
#   channel[r, t, f] = sum over the paths of
#       gain * (rx_beams a_rx)[r] * (tx_beams a_tx)[t] * exp(-j 2 pi frequencies[f] toa), plus noise
# a[n] = exp(+j 2 pi carrier / 299792458 * elements[n] . u), with u the unit vector of the DOA or the DOD.
# A complex array is row-major, with each real part followed by its imaginary part.

std_msgs/Header header             # time of measurement; frame_id is a key of antennas, if there are several
string station_id                  # a key of base_stations; may be empty if there is only one
float64 carrier                    # Hz
float64[] frequencies              # Hz, absolute; on an even grid, which may have gaps
geometry_msgs/Point[] rx_elements  # m, in the antenna's frame
geometry_msgs/Point[] tx_elements  # m, in the station's frame
float64[] rx_beams                 # complex, ports by elements; empty if each element is a port
float64[] tx_beams                 # likewise
uint32[3] shape                    # of channel: receive ports, transmit ports, subcarriers
float32[] channel                  # complex, in any one unit
