"""Every tuned number of the tracker. docs/tracking.md has the equations, and what each refinement earns.

None has a unit: time is counted in typical frames, and variance against a typical frame's noise. Other numbers in this
package are mathematics, guards against rounding, or plain fractions of these, such as half a limit.
"""

import numpy as np

# The models of motion. A model of gain g remembers about 1/g frames.
WALK_GAINS = 2.0 ** np.arange(-14, 7)  # from five minutes at 50 Hz to far below a frame, for very bright links
VELOCITY_GAINS = 2.0 ** np.arange(-13, 3)  # likewise. Steps of two are fine enough for the mixture to fill in.
BOTH_GAINS = [(2.0**k, 2.0 ** (k - 3)) for k in range(-8, 5)]  # for a pass that also wanders, which neither covers
AXIAL_GAINS = 2.0 ** np.arange(-8, 1)  # for a turn about a fixed axis, as on a pass, whose rate alone changes
ACROSS = 0.25  # the gain across that axis, as a share. With none, an axis that was a little off is never mended.
STILL_PRIOR = 0.4  # most parts of most channels do not move
SLOW_PREFERENCE = 8.0  # the prior falls as 1/(1 + this × (g + g³)), so that one violent step is taken for a jump
SWITCH = 2e-4  # the chance in a frame of a knock, or of a new kind of motion. More costs a still link its memory.
SIDESTEP = 0.01  # the flow to each neighbouring gain, times g. It follows a pass that speeds up.
SERIOUS = 0.005  # the least weight that shapes the update. Below it, a wild model's variance would blur every frame.

# Jumps
JUMP_MODELS = 6  # frames that can be under suspicion at once. A faint link needs several to be sure.
UPSET = 1e-7  # the chance in a frame that the noise jumps. At SWITCH, a few stray counts raise false alarms.
JUMP_LEARNING = 3.0  # each recent jump adds this many times the prior rate: a link that was knocked will be again
AFTERSHOCK = 0.3  # the chance of a jump right after one, since a jump within a frame shows in two
JUMP_VARIANCE = 0.2  # of a coordinate after a usual knock: about 20° about each axis
JUMP_SIGMAS = 10.0  # but at most this many of a frame's standard deviations, so that a bright link sees small ones

# Evidence
SURE = 0.95  # the probability at which a jump is announced, or standing still is ruled out
SURPRISE = 4.0  # standard deviations that chance gives too seldom to matter, even when looked for in every frame
DECISIVE = 1e4  # the odds that overturn ideal optics, or a long calibration. They are tried thousands of times.

# Spans of time, in frames
SETTLING = 3  # over which something sudden is one event
RECENT = 20  # over which residuals are pooled, a misfit must be gone, and a jump may stay in doubt
HORIZON = 100  # over which a typical frame is averaged: long against fading, and short against a pass
LATE = 2  # by which a frame may be late and still describe the present, as those of two sources do
GAP = 3  # beyond which a pause is an outage, and not a slower pace
REAPPRAISAL = 10  # batches between the estimates on which a status's hysteresis rests: two within RECENT
RETURNS = 3  # visits to a cell, after which those still missing from a round are not waited for

# Amounts of light
ENOUGH_EVENTS = 30  # for each state and basis, to know the signal to 20%, or to miss it beyond doubt
RESIDUAL_EVENTS = 500  # likewise, to see a misfit of 4%
SHARE_EVENTS = 100  # likewise, to know its share of the table to 10%
DETECTOR_EVENTS = 120  # in a basis, to tell a dead detector at 5 σ from one that counts a fifth
FREAK = 1e3  # a frame this many times longer or brighter than the others does not set the units
DARK = 0.05  # the share of the usual signal below which a link is coasting. Deep fades stay above it.
FAINT = 0.1  # the same for one state and basis against the rest. Loss of 6 dB with unequal detectors stays above it.

# A hot detector counts so many times what it should
HOT_RISE = 2.0  # by its own past. It then puts 17% of errors in its basis, and below that a lock holds.
HOT_EXCESS = 8.0  # by its configured efficiency alone, which unequal detectors and loss may well miss by 5 times
HOT_EXCESS_IF_FLAT = 3.0  # the same if it has lost its contrast too. An actuator's calibration fails from about 4.
DETECTOR_MEMORY = 1e5  # frames of that past: half an hour at 50 Hz, so that one that creeps up is caught too

# The update, and its error bar
COARSE = 0.3  # the softness with which a frame is compared with a channel that may be far off
STALE_AXES = 0.03  # the move of the body after which its axes are chosen again. They are then off by 0.1% in variance.
STALE_HEADING = 0.1  # likewise the angle between the first axis and the turn. Its square is the share that leaks.
NEAR = 0.1  # the distance within which a channel has the same slopes, and a still link's exact likelihood is used
POOLING_MARGIN = 1.5  # over the typical error of a round of cells, which varies with their order
ROUGH = 1.1  # real motion is not quite any model's, so a moving one's variance is published this much larger
HYSTERESIS = 4.0  # in a variance or a rate, between entering a status and leaving it

# The slow unknowns. A spread is the prior standard deviation of each, and SURPRISE times a flaw's is its limit.
PDL_SPREAD = 0.4  # 3.4 dB along each axis, at each end
EFFICIENCY_SPREAD = 0.2  # in the logarithm. Deployed detectors differ by up to 2 times, and the limit is 5.
TILT_SPREAD = 0.05  # radians on the Bloch sphere, each way: a wave plate mounted 1.5° off
BACKGROUND_SPREAD = 0.05  # as a share of the light, such as from a daylit sky
FLAW_SCALES = 4.0 ** -np.arange(3)  # of those spreads, so that a well-built link keeps narrow error bars
CALIBRATION_MEMORIES = np.array([0, 200, 1600, 12_800, 102_400])  # in frames: from a sudden change to half an hour
REVIEW = 50  # frames between reviews of those. One costs as much as 5 to 15 frames.
