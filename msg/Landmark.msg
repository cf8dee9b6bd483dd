# A source of paths, reported as its most probable type.

uint8 BASE_STATION=0    # the station itself
uint8 VIRTUAL_ANCHOR=1  # the station's mirror image in a plane
uint8 SCATTERER=2       # a small fixed object
uint8 MULTI_BOUNCE=3    # the station's image after several reflections
uint8 MOVING=4          # a source that does not hold still

uint32 id                     # stays the same over a run
uint8 type                    # one of the constants above
string station_id             # the station whose paths it gives
float64 existence             # probability that it exists, 0 to 1
float64 type_probability      # probability of the type, given that it exists, 0 to 1
geometry_msgs/Point position  # m, in the map frame
float64[9] covariance         # m^2, of the position, row-major
