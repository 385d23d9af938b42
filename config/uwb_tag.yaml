# A UWB tag with ranges to anchors, carried or on a robot. See docs/uwb.md.
# It needs no initial pose and no odometry.

/**:
  ros__parameters:
    model: robot

    # Each anchor's [x, y, z]. A replayed folder's beacons.csv replaces these.
    # beacons: {a: [0.0, 0.0, 2.5], b: [10.0, 0.0, 2.5], c: [10.0, 8.0, 0.5]}

    inputs:
      # One range at a time, with the anchor's name as its frame_id. The offset's z is the tag's height.
      ranges: {topic: ranges, type: sensor_msgs/msg/Range, offset: [0.0, 0.0, 1.0]}
      # For a message with arrays, set its type and add, for instance:
      #   use: range, fields: ["ranges[*]"], beacon: "ids[*]", factor: [0.001]
      # odometry: {topic: odom, type: nav_msgs/msg/Odometry}

    # Radios time light, so their scale is nearly right. Their antennas' delay is a bias.
    range.noise: 0.1
    range.scale_error: 0.005
    range.bias_error: 0.15
    range.height_error: 0.5
