# The reflecting plane that a virtual anchor implies. The ground is such a plane too.

uint32 landmark_id             # id of the virtual anchor
string station_id              # the station that it mirrors
geometry_msgs/Point point      # m, a point of the plane, in the map frame
geometry_msgs/Vector3 normal   # unit length, towards the station
float64 distance_std           # m, standard deviation of the plane's position along the normal
geometry_msgs/Point[] outline  # m, corners of the patch on which reflections were seen
