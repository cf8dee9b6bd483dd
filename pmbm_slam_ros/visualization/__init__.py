"""What a viewer draws, described without ROS, for the node and for bags alike."""
