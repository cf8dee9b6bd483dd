"""Records as ROS messages and back, for rclpy's classes and rosbags' alike. Nothing here imports rclpy."""
