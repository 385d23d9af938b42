# An outdoor robot or a car with a GNSS receiver, wheel odometry and an IMU. See docs/gnss.md.
# The map's origin is the first fix, with x east and y north. Driving a few metres shows the heading.

/**:
  ros__parameters:
    model: robot

    # Mountings come from /tf_static. Turn off what you lack with `use: none`.
    inputs:
      odometry: {topic: odom, type: nav_msgs/msg/Odometry}    # with only velocities, add `use: twist`
      imu: {topic: imu/data, type: sensor_msgs/msg/Imu}
      gnss: {topic: fix, type: sensor_msgs/msg/NavSatFix, timeout: 5.0}
      # heading: {topic: imu/data, type: sensor_msgs/msg/Imu, use: heading}

    # gnss.datum: [52.5163, 13.3777]    # so that the map is the same at every start
    # gnss.noise: 3.0                   # only for fixes that bring no covariance

    # A tyre's radius is known to a few percent, which the fixes put right.
    odometry.scale_error: 0.02

    # While the IMU is silent, the heading comes from wheels on rough ground.
    odometry.heading_noise: 0.02
    odometry.turn_noise: 0.1

    # A car on a motorway is no jump.
    odometry.max_speed: 80.0
