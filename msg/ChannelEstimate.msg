# A scan: the paths from one base station to one antenna at one instant.
# Publish it with no paths too, since hearing nothing is information.

std_msgs/Header header   # time of measurement; frame_id is a key of antennas, if there are several
string station_id        # a key of base_stations; may be empty if there is only one
PathMeasurement[] paths  # in any order
