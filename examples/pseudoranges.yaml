# A car with odometry and raw pseudoranges, as in the smartLoc Berlin log.

/**:
  ros__parameters:
    model: robot
    parts: [pseudoranges.py]
    inputs:
      odometry: {use: odometry}
      pseudoranges: {use: pseudorange}
    initial_pose: [0.0, 0.0, 1.265]
    initial_pose_noise: [3.0, 3.0, 0.1]
    odometry.scale_error: 0.03
    odometry.heading_noise: 0.002
    odometry.still_speed: 0.0    # the clock wanders at a red light too
    recovery: false
