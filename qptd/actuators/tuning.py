"""Every tuned number for actuators. Angles are radians on the Bloch sphere, and parameters are of size 1."""

from math import pi

# The survey
NEW_SAMPLE = 0.1  # the move that begins a new sample. Pooling over less blurs a contrast by under 0.1%.
SAMPLE_COUNTS = 150  # that a sample waits for. With fewer, counting noise would hide a false minimum.
PER_PARAMETER, FEWEST_SAMPLES = 3.0, 40  # before the first fit, if each has four contrasts
KEPT = 2  # times as many are kept for later fits
NARROW, WIDE = 0.8, 1.6  # how far retarders swing at its start and at its end

# The first fit
TYPICAL_NOISE = 0.7  # the variance of a contrast, times its counts: 1 − C², for a C that may be anything
FLAW_FLOOR = 0.04  # what flawed optics add to a contrast, so that no sample counts for more than that allows
AXIS_SPREAD, BEND_SPREAD = 1.0, 0.04  # of the priors. The first only settles what the counts leave open.
SAMPLES_PER_KNOT, PATH_SPREAD = 16, 0.1  # of the channel's path, and how far it bends at a knot
STARTS, ORIGINS, FINALISTS = 24, 4, 2  # for a fit, channels tried for each, and starts that are finished
FIRST_STEPS, LAST_STEPS = 25, 30  # the most for each start, and for each that is finished
FIRST_VISIBILITY = 0.7  # of a start: between that of a clean link and that of one with many accidentals
FLAT_PRIOR = 1e-2  # the precision assumed of the path and the visibility. It only keeps the equations regular.
FIRST_DAMPING = 0.1  # as a share of the mean curvature. A random start is too far off for a full Gauss-Newton step.
DAMPING_UP, DAMPING_DOWN = 5, 4  # its factors after a step that fails or succeeds. They differ, so it cannot cycle.
CONVERGED = 1e-3  # a fit ends once the damping, and the share of χ² that a step gains, are both below this
EXTRA_WAVE = 0.75 * pi  # a plate's retardance above nominal that is read as a wave too many. Less could be a true gain.
UNEXPLAINED, MOST_UNEXPLAINED = 0.03, 0.15  # that a fit may leave: so much more at each try, for optics that are poor
DISTRUST, WIDEST = 4.0, 0.1  # the factor on its covariance, and the limit of the spread in any direction

# After the first fit
WIDENING = 5.0  # moves for each parameter, over which the swing grows to the whole range while the filter learns
WHOLE_MOVE = 0.3  # a shorter one counts as its share of this
LEAST_MOVE = 0.25  # that the parameters are learnt from. It is more than a probe.
UNPLUGGED = 0.25  # the gain below which a stage is taken to do nothing

# Faults
SUSPICION = 12.0  # the log odds that the parameters have changed, at which an alarm is raised
SMALL_CHANGE = 0.025  # that they are then allowed
ALARMS, ALARM_MEMORY = 1.5, 3000  # more than so many in about so many frames call for a step test
IDLE_HINT = 8.0  # and so do these log odds that a stage is idle
DECISIVE = 2.0  # either log odds, that decide a step test. A sound stage is far below.
PLAY = 0.3  # how far a stage must move in a step test, which is more than any backlash
DWELL, LONGEST_STEP = 3, 40  # the frames that it is then given, and the most in all
REST, MOST_BACKOFF = 500, 100  # frames after a needless step test. They double each time, up to this factor.
CHANGED = 0.3  # the change of a stage's parameters that is worth a new survey
UNSETTLED, SETTLING = 0.8, 300  # the share of so many frames without a lock that calls for one without a step test
RETRIES = 6  # fits after which it is given up, and the old calibration stays

# Stuck stages
STILL = 0.02  # a move that counts as none, so that noise in a read-back does not pass for one
ASKED = 0.05  # how far a goal must be for a stage to be expected to move
LATEST, FOLLOWED = 32, 0.2  # frames by which a controller may be late, and the share of moves that show one at work
PASSED = 25  # frames in which a stage is asked, and only others move, before it is called stuck
IGNORED, IGNORED_SECONDS = 100, 10.0  # the same even if none does, which may be only a slow controller
TEST_EVERY, TEST_FRAMES, TEST_SIZE = 500, 5, 0.5  # so often, a stage that is left out is tried again: twice to and fro

# The inverse
DAMPING = 0.002  # against a leverage² of about 1. It keeps noise from swinging stages that nearly cancel.
SETBACK = 2e-5  # the rise of the error rate at which a step is taken back. Drawing a stage in may cost less.
COMFORT, CENTRING = 0.5, 1e-4  # beyond this share of its half range a stage is drawn back, too weakly to cost errors
TRACKING_STEPS, SEARCH_STEPS = 4, 20  # of Gauss-Newton from the last goal, and from a random start
PLANS = 24  # such starts in a search
SHORTFALL = 5e-4  # the error rate, from an error of about 3°, at which other angles are looked for
NEAR_END = 0.95  # and the share of its half range
RETHINK = 32  # frames between searches while neither mends
IN_TRANSIT = 0.3  # the error rate while it unwinds
PATIENCE, PERSISTENCE = 100.0, 10.0  # a shortfall is expected to last so many unwindings, and so many times its age
CROWDING, WEAKNESS = 4.0, 2.0  # the unwindings that a stage at its end will cost, and a direction without leverage
WEAK = 0.05  # the leverage² at which that is half
WORTHWHILE = 0.07  # the share of what is at stake that an unwinding must save, so that noise does not cause one
