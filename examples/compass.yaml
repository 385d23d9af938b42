/**:
  ros__parameters:
    model: beacons
    parts: [compass.py]
    compass.noise: 0.02
    beacons: {door: [0.0, 0.0], window: [10.0, 0.0], shelf: [10.0, 8.0], desk: [0.0, 8.0]}
    inputs:
      odometry: {topic: odom, type: nav_msgs/msg/Odometry}
      ranges: {type: sensor_msgs/msg/Range}
      compass: {topic: imu, type: sensor_msgs/msg/Imu, use: compass, fields: [orientation.yaw]}
