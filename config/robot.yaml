# A robot with wheel odometry and ranges to beacons: copy this file and go through it from the top.
# A value that is commented out is the default or an example. All settings: docs/settings.md.
# ROS wants one type in a list, so write [1.0, 2.5], not [1, 2.5].

/**:
  ros__parameters:
    # Estimates x, y, yaw, the ranges' scale and bias, and how the odometry's heading drifts.
    model: beacons

    # 1. Where the beacons are: [x, y] or [x, y, z] in the map, in metres, each under the name that its
    # ranges carry. Three that are not in a line fix the position, and a fourth exposes an outlier.
    beacons:
      door: [0.0, 0.0]
      window: [10.0, 0.0]
      shelf: [10.0, 8.0]
      desk: [0.0, 8.0]
    # beacons_file: beacons.csv     # or a table with the columns beacon, x, y

    # 2. What the robot publishes. The names (odometry, ranges) are yours. /diagnostics uses them, and a
    # replayed folder has a CSV file for each.
    inputs:
      odometry:
        topic: odom
        type: nav_msgs/msg/Odometry   # only changes of its pose count, so it may start anywhere
      ranges:
        topic: ranges
        type: sensor_msgs/msg/Range   # the beacon's name is the frame_id
        # offset: [0.2, 0.0, 0.5]     # the antenna on the robot: forward, left, up
      # gps:                          # any number of further ranges and fixes, at any rates
      #   topic: gps/pose
      #   type: geometry_msgs/msg/PoseWithCovarianceStamped
      #   use: position               # leave out its heading
      #   timeout: 5.0                # a slow input is not a silent one

    # 3. Where it starts: [x, y, yaw]. Without this it is searched for, and a few seconds of driving
    # give the heading. RViz's "2D Pose Estimate" sets the pose at any time.
    # initial_pose: [5.0, 1.0, 0.0]

    # 4. How good the ranges are. Park the robot and take the standard deviation of one beacon's ranges,
    # or use the data sheet. Too high costs a little accuracy; too low loses the track.
    # `lookahead tune` finds this and the odometry's noise from a recording.
    range.noise: 0.1
    # range.outlier_share: 0.05       # echoes and blocked paths
    # range.scale_error: 0.1          # no calibration is needed within about twice this

    # 5. How good the odometry is, as standard deviations. They grow with the root of the way.
    # odometry.position_noise: 0.05   # metres after 1 m
    # odometry.heading_noise: 0.01    # radians after 1 m; with a gyro 0.002, with wheels alone 0.02
    # odometry.turn_noise: 0.02       # radians after turning 1 rad; with a gyro 0.005
    # odometry.still_speed: 0.01      # slower motion is taken as standing still, and ignored

    # 6. Frames. The estimator publishes map -> odom, and your odometry publishes odom -> base_link.
    # map_frame: map
    # odom_frame: odom
    # base_link_frame: base_link
    # publish_tf: true                # false if another localiser publishes map -> odom

    # 7. Time. Set the history above your slowest sensor's delay.
    # history_length: 1.0
    # use_sim_time: false             # true with a simulator, or a bag played with its clock

    # 8. Effort.
    particles: 1000
    # min_particles: 300              # or let the count follow the uncertainty
    # max_particles: 5000
