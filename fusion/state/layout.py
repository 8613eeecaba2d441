"""Where each state sits. The estimate ``x`` and its error share one layout.

``x[POSITION:]`` holds latitude, longitude and height while its error is in NED metres, and the
attitude estimate is the matrix ``mat_nb``, so ``x[ATTITUDE:]`` stays zero.
"""

POSITION = 0  # of the IMU once aligned; of the antenna before
VELOCITY = 3  # NED, m/s
ATTITUDE = 6  # phi_n, rad
YAW = 8
NAVIGATION = 9
"""How many states the motion changes; the rest only decay or wander."""

GYRO_BIAS = 9  # body, rad/s: reading = (1 + scale) * truth + bias
ACCEL_BIAS = 12  # body, m/s2
GYRO_SCALE = 15
ACCEL_SCALE = 18
INERTIAL = 21

ACCELERATION = 21  # NED, m/s2: estimated without an IMU, low-passed from it once aligned
TIME_OFFSET = 24  # s: an IMU sample was taken at its stamp plus this
MOTION = 25
"""How many states the published solution depends on."""

CLOCK = 25  # receiver clock, m
DRIFT = 26  # m/s
IONOSPHERE = 27  # vertical L1 delay left after the broadcast model, m
BARO_BIAS = 28  # m
BARO_SPEED = 29  # altitude error over speed squared, s2/m
BARO_SCALE = 30  # altitude error over height climbed: the day's departure from standard
MOUNTING = 31  # a car's direction of travel, right of and below the IMU's forward axis, rad
CORE = 33
"""After these come one offset for each clock group and one range error for each satellite."""
