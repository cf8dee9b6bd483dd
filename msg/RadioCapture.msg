# A RawChannel from real hardware: the same fields first, then what the radio has done to the samples.
# A complex array is row-major, with each real part followed by its imaginary part.

std_msgs/Header header             # time of measurement; frame_id is a key of antennas, if there are several
string station_id                  # a key of base_stations; may be empty if there is only one
float64 carrier                    # Hz
float64[] frequencies              # Hz, absolute; empty for an impulse response
geometry_msgs/Point[] rx_elements  # m, in the antenna's frame; in an uplink, in the station's
geometry_msgs/Point[] tx_elements  # m, in the other frame
float64[] rx_beams                 # complex, ports by elements; empty if each element is a port
float64[] tx_beams                 # likewise
uint32[3] shape                    # of channel: receive ports, transmit ports, subcarriers or taps
float32[] channel                  # complex, in any one unit

float32[] response                 # complex, like channel: a reference capture, 0 where unused; may be empty
bool coherent true                 # false if each beam has its own phase and timing
bool uplink                        # true if the station receives
float64 sample_rate                # Hz, if channel and response are impulse responses; else 0
float64 first_delay                # s: the delay of the first tap
bool has_first_delay               # true if first_delay holds for subcarriers too, as the earliest delay
