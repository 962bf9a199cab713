"""Every tuned number of the lock filter. docs/locking.md has the equations.

Angles are radians on the Bloch sphere, and time is counted in typical frames. A model of gain g would remember about
1/g frames if every count measured the rotation. The tip is measured far more weakly, and so is remembered for longer.
"""

import numpy as np

# The models. Each costs as much as any other, and finer steps than these gain nothing.
WALK_GAINS = 3.0 ** np.arange(-6, 4)  # from a buried fibre at 40 counts a frame to a shaken one at 40,000
VELOCITY_GAINS = 2.0 ** np.arange(-9, 0)  # for a turn about a fixed axis, as on a satellite's pass
BOTH_GAINS = [(3.0**k, 3.0**k / 6) for k in range(-3, 2)]  # for a turn whose axis moves, or which also wanders
NOISE_GAINS = 6.0 ** np.arange(-4, -1)  # for the visibility: from steady to a dawn that takes seconds
NOISE_SHARED = 0.8  # the correlation of its changes in the two bases: stray light and depolarising hit both alike
ACROSS = 0.003  # how much of the change of rate is across a "fixed" axis. With none, a wrong axis is never mended.
STILL_PRIOR, NOISE_PRIOR = 0.3, 0.05  # the rest is for the moving models
SLOW_PREFERENCE = 8.0  # their prior falls as 1/(1 + this × (g + g³)), so that one violent step is taken for a knock
SWITCH = 1e-4  # the chance in a frame of a new kind of motion. More costs a still link its memory.
SIDESTEP = 0.01  # the flow to each neighbouring gain, times g. It follows a pass that speeds up.
MIMIC = 0.3  # how much of a sifted link's wandering noise is allowed for as motion. Without, it can stop probing.
FASTEST = 0.02  # the most variance that a model adds in a frame. Beyond that, motion is a run of knocks.

# Jumps. Each kind has a chance in a frame, and a spread.
KNOCK_RATE, KNOCK_SPREAD = 2e-4, 0.45  # 45° in all. It is also about the widest that one Gaussian can describe.
NUDGE_SPREAD = 2.5  # over √counts: a knock that is small, but still plain within a few frames
UPSET_RATE, UPSET_SPREAD = 1e-5, 0.2  # of the visibility, as when a light is switched on
UPSET_TURN = 0.25  # a tip lowers the visibility too, so after an upset the tip is probed as if it were this unsure
SURE = 0.95  # the weight of the rivals at which a jump is announced
ALARM = 0.02  # the odds of a jump at which a search begins. A false alarm costs only time.

# The search
FAR_SHARE = 0.2  # of knocks that may go anywhere
FAR_SPACING = 1.1  # of the 88 starting points for those. Every rotation is then within two KNOCK_SPREAD of one.
RIVALS = 64  # enough for all that a first frame of 40 counts leaves in the running
NEGLIGIBLE = 1e-7  # the weight below which a rival is dropped
SAME_MODE = 4.0  # standard deviations within which two hypotheses are averaged
SETTLED = 0.99  # the weight of one mode that ends a search
SHORTEST_SEARCH, LONGEST_SEARCH = 3, 100  # frames. A controller that is 10 late needs a few rounds on sifted counts.
HABIT = 0.8  # the chance that a link goes on moving as it did before a knock
POOR = 0.5  # a visibility so low that the filter starts afresh after the longest search: nothing is lost by trying
UNPROBED_SPREAD = 0.12  # without probes, a search begins at this spread, which costs 0.4 points of QBER

# Mirror images
CROSSING = 0.02  # the chance in a frame that a tip near zero changes its sign unseen
LEAST_DOUBT, MOST_DOUBT = 0.05, 0.9  # odds at which the mirror image is tried, and at which the rotation is unknown

# The priors of the slow unknowns
VISIBILITY, VISIBILITY_SPREAD = 0.93, 0.1  # a QBER of 3.5%, and up to 15%
VISIBILITY_GAP = 0.04  # between the two bases
SHEAR_SPREAD = 0.04  # as from tilts of 5°
OFFSET_SPREAD = 0.012  # flaws cancel between two opposite states, but for products such as tilt × loss
LONE_OFFSET_SPREAD = 0.12  # for a state without its opposite, unequal detectors do not cancel
STRAY_SPREAD = 0.02  # as from a daylit sky
LEAST_LIMIT = 0.19  # a flaw is held within five spreads, or this. Beyond, flaws could stand in for a wrong rotation.
FLAW_MEMORY = 1e5  # frames over which those are forgotten: half an hour at 50 Hz
FLAW_TURN = 100.0  # or radians that the channel turns, which carries the flaws of one end past those of the other
NOISE_TURN = 0.3  # for that reason, the share by which each basis's noise changes over a radian

KEY_BASES_FIRST = 0.6  # (1 − ¼)/(1 + ¼): how far a link with Y leans to X and Z, for the least QBER Z + X + ¼ Y

# An actuator. Its parameters are of size 1.
FAIR_GUESS = 0.15  # how far its first fit may be off in the rotation
SLOP = 0.02  # the share of a move that its model cannot foresee, as from hysteresis
AGEING = 0.02  # how far its parameters may wander over FLAW_MEMORY, as with temperature
SUSPECT_SPREAD = 0.5  # of the hypothesis that they have changed
# That hypothesis, and the one that a stage is idle, start afresh at these log odds. The first must pay to learn.
LOWER_BOUNDS = (-15.0, -3.0)
LONGEST_TESTS, AHEAD = (300, 40), 1.0  # they do so anyway after so many frames, unless their log odds are above this

# The update
HIDDEN = 0.3  # the variance of a contrast's curvature that one step may neglect, as a share of the counting noise
MOST_STEPS = 13  # each doubles the share of the counts, so the first can be a few of 40,000
MOST_COUNTS = 1e6  # of one contrast in a frame. The model is not good to better than 0.1%.
FAINTEST = 5.0  # the largest z. A fade deeper than that has too few counts to matter.
HORIZON = 2000  # frames over which the typical counts are averaged. Faintness is told against those, through a pass.
USUAL_ERRORS = 0.02  # the error rate at which a lone detector's bright counts are weighed
BALANCE = 3.0  # counts below which two states are not weighted equally: their noise would cost more than their bias

# Probes
LARGEST_PROBE = 0.4  # it costs 4 points of QBER, and a larger one would tell no more
ARRIVED, TRAVELLED = 0.4, 1.2  # in probe lengths. The nearest other probe is √2 away.
