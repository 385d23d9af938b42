# A robot with wheel odometry and a 2-D lidar, on a map: in place of AMCL. See docs/lidar.md.
# The laser's mounting comes from /tf_static. With no initial pose, the whole map is searched.

/**:
  ros__parameters:
    model: lidar
    # map: my_map.yaml            # else the latched `map` topic, or a replayed folder's map.yaml
    # initial_pose: [0.0, 0.0, 0.0]

    inputs:
      odometry: {topic: odom, type: nav_msgs/msg/Odometry}
      scan: {topic: scan, type: sensor_msgs/msg/LaserScan}

    # Each particle is steered to where the scan fits, so a few are enough.
    particles: 48

    # Wide enough for poor wheels: the scans are far sharper than any odometry, so little is lost by it.
    odometry.position_noise: 0.1
    odometry.heading_noise: 0.1
    odometry.turn_noise: 0.1

    # The scans hold the heading, so its drift is not estimated, and nothing needs regularising.
    odometry.yaw_rate_bias: 0.0
    odometry.yaw_rate_bias_drift: 0.0
    regularise_every: 0

    transform_tolerance: 1.0

    # amcl_pose, the services and the bond that Nav2 expects of its localiser.
    nav2: true
