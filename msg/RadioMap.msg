# The whole map. Each message replaces the one before.

std_msgs/Header header  # time of the latest scan, and the map frame
Landmark[] landmarks    # the base stations and all that was found
Wall[] walls            # the planes of the virtual anchors
