"""Every constant of the alarm level. They were chosen on the plants of docs/alarms.md, as one set for all."""

# The reference.
RIDGE = 1e-3  # of each regressor's variance, since the free run is nearly a linear function of the inputs
OWN_NOISE = 0.01  # the least share of a residual's variance that no other output explains
HUBER = 1.5  # the T² per output beyond which a sample counts for less, so that no burst widens the reference
MEMORY = 8  # batches: the reference follows a season, and a fault of a day hardly moves it
TRAINING_SHARE = 0.25  # of the reference that is never forgotten, for conditions that have been away for a while
ACCEPT_AFTER = 3  # batches of one alarm, from which its samples are learnt unless the verdict is plant_changed

# The features.
KNEE = 2.0  # standard deviations, beyond which a feature grows only as a logarithm; this tames heavy tails
PEERS = 3.0  # imagined outputs of ordinary size among an output's peers, so that one real peer cannot mute it

# The charts. A chart's range runs from its base to its limit.
RATES = 5  # of the exponential means, in even ratios; each suits a smaller and longer fault than the one before
QUICKEST = 0.4  # rate, whose memory is the three samples that an alarm takes at least
SLOWEST, SLOWEST_PER_BATCH = 0.01, 2.0  # the lesser counts, since errors last for more samples where these come faster
STEEPEST = 0.34  # of its range in a sample, and half that for heavy tails: an alarm takes three samples, or six
CEILING = 1.25  # of its range, so that a chart comes down as soon after a gross fault as after a slight one
CALM = 0.7  # of its range, under which every chart must stay for an alarm to clear

# The limits.
BLOCK, MOST_BLOCKS = 48, 6  # samples in a block, and blocks in a batch; errors hardly correlate between blocks
PEAKS = 256  # blocks that are remembered: six weeks at five minutes, and over a year at an hour
QUANTILE = 0.9  # of the blocks' peaks from which the limit is extrapolated; a higher one would rest on too few
TOP, QUICK = 3, 2  # the third highest peak also sets a limit, for the two quickest charts, whose tails are the longest
HEAVY_POWER = 0.7  # of the extrapolation for heavy tails; 1 would be exact if their means stayed exponential
HEAVY = 2.0  # the errors' 99th percentile over that of normal ones with the same median, at which the heaviness is 1
HIGHEST_PEAK = 0.75  # of the limit: a higher peak is remembered as this, so that a few faults cannot double the limit
# Heavy tails come in bursts, and a few weeks do not show the worst of them. No limit is under the level of this one:
BURST, LONGEST_BURST = 48, 96  # samples, or a third of a batch between these, as bursts last for hours,
BURST_SHIFT, BURST_SIZE = 2.8, 3.7  # with features this far off their base, which is 4 and 10 standard deviations
LEAST_SHIFT = 1.0  # standard deviations: a smaller offset is no fault, however long it lasts
LEAST_RANGE = 1.0  # of a size chart, times √outputs; the size wanders by less with the reference's own errors

# Raising and clearing.
LOOK_BACK = 256  # samples in which the onset is sought: over twice the slowest chart's memory
SENSOR_RUN = 6  # values in a row that screening does not believe; a glitch is shorter
RELIABLE = 0.95  # the share of believed values in training, under which a signal's lapses are its habit
SHORTEST_WAIT = 24  # calm samples before a brief alarm clears
WAIT_PER_SAMPLE = 3  # calm samples for each one that the alarm was not calm,
LONGEST_WAIT = 0.75  # up to this much of a day or a batch, which bridges the night for a fault that shows by day
RECURRENCE = 2  # times that wait, for an alarm that comes back within as long: what recurs daily is one alarm
STALE = 0.25  # standard deviations by which an input may move while it is missing, without upsetting the free run
HOLD_OFF = 3  # samples that are not charted for each one that such an input was missing, up to a whole warm-up

# An output that breaks away, which the verdict then calls a change of the plant.
SEVERAL = 3  # outputs; of two, either could be the odd one
ALONE = 0.7  # its share of the median residual's T²
FAMILIAR = 4.0  # the T² per input against the reference, up to which the inputs are as they have been
