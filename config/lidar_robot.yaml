# A simulated robot with a lidar tours a floor of offices, and publishes only standard messages. Its odometry
# drifts, and people walk past. The robot's seed draws the building, which the estimator gets on `map`.

/**/lidar_robot:
  ros__parameters:
    random_seed: 1
    steps: 300

/**/estimator:
  ros__parameters:
    random_seed: 1
    initial_pose: [0.0, 0.0, 0.0]

    # The rest is as in lidar.yaml, but for the offset.
    model: lidar
    particles: 48
    odometry.position_noise: 0.1
    odometry.heading_noise: 0.1
    odometry.turn_noise: 0.1
    odometry.yaw_rate_bias: 0.0
    odometry.yaw_rate_bias_drift: 0.0
    regularise_every: 0
    transform_tolerance: 1.0
    nav2: true
    inputs:
      odometry:
        topic: odom
        type: nav_msgs/msg/Odometry
      scan:
        topic: scan
        type: sensor_msgs/msg/LaserScan
        offset: [0.2, 0.0, 0.0, 0.0]  # as on /tf_static, which needs tf2_msgs

/**/scorer:
  ros__parameters:
    timeout: 120.0
