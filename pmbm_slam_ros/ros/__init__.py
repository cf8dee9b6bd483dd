"""The two nodes. This is the only package that imports rclpy, and it holds no estimation logic."""
