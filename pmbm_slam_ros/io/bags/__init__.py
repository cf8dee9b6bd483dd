"""rosbag2 bags in and out, with no ROS."""
