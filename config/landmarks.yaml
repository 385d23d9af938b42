# A robot with wheel odometry that sees known landmarks, such as fiducial markers. See docs/uwb.md.

/**:
  ros__parameters:
    model: robot

    # Each landmark's [x, y], under the name of its frame. A replayed folder's landmarks.csv replaces these.
    # Numeric ids need a file such as this one, as ROS refuses `-p landmarks.0:=...`.
    # landmarks: {tag_0: [0.0, 0.0], tag_1: [10.0, 0.0]}
    # initial_pose: [5.0, 1.0, 0.0]

    inputs:
      odometry: {topic: odom, type: nav_msgs/msg/Odometry}
      # The frames that a detector publishes. The camera's mounting comes from /tf_static.
      sightings: {topic: /tf, type: tf2_msgs/msg/TFMessage, use: landmark, timeout: 30.0}
      # For a message with arrays, set its topic and type, and add, for instance:
      #   fields: ["markers[*].pose.position"], beacon: "markers[*].id"

    # landmark.range_noise: 0.15
    # landmark.bearing_noise: 0.03

    # Wheels alone, which slip in turns. With a gyro in the odometry, a fifth of these will do.
    odometry.heading_noise: 0.05
    odometry.turn_noise: 0.1
    odometry.scale_error: 0.03
