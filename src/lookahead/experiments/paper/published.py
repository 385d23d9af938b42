"""What Kaparounakis, Zhang and Stanley-Marbell chose and reported. Keys are sizes (eta)."""

SIZES = (8, 16, 32, 64, 128, 256, 512, 1024)
DEVICE_SIZES = (8, 16, 32, 64)
DRAWS = (250, 500, 750, 1000, 1500, 2000, 2500, 3000)
EQUAL_SPEED_DRAWS = {8: 20, 16: 76, 32: 319, 64: 1396}
# The paper names three of its four counts; 200 is our reading.
PARTICLES = (200, 400, 600, 1000)

EQMC_P99 = {8: 701, 16: 1605, 32: 3388, 64: 11046, 128: 13964, 256: 26680}
SPEED_UP = {8: 37.7, 16: 21.0, 32: 10.6, 64: 7.9}
DEVICE_MILLISECONDS = {8: 10, 16: 41, 32: 171, 64: 750}
DEVICE_MILLISECONDS_PER_DRAW = 5935 / 11046

# Per cent by which the RMSE lay below that of equal-speed Monte Carlo, by (eta, particles).
RMSE_GAIN = {(8, 600): 18.9, (8, 1000): 9.0, (16, 400): 5.0}
MEAN_RMSE_GAIN = 3.3
PAIRS_WON = 11
# Per cent, at width 0.05.
FALSE_ZEROS = {"monte_carlo 20": 81.89, "uxhw 8": 1.52}
