"""Asks Debian's tf2 where frames are in the map. It runs in the system's Python, which lacks our package.

Standard input has each link as parent, child, x y z qx qy qz qw, and whether it is static.
"""

import json
import sys

import rospy
import tf2_py
from geometry_msgs.msg import Quaternion, Transform, TransformStamped, Vector3

NOW = rospy.Time(100)

tree = tf2_py.BufferCore()
for parent, child, values, is_static in json.load(sys.stdin):
    link = TransformStamped(
        child_frame_id=child, transform=Transform(Vector3(*values[:3]), Quaternion(*values[3:]))
    )
    link.header.frame_id, link.header.stamp = parent, NOW
    (tree.set_transform_static if is_static else tree.set_transform)(link, "test")

found = (tree.lookup_transform_core("map", frame, NOW).transform for frame in sys.argv[1:])
parts = ((each.translation, each.rotation) for each in found)
print(json.dumps([[at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w] for at, turn in parts]))
