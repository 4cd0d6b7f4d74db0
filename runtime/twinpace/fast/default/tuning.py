"""Every constant of the default error model. benchmarks/ablation.py measures what each mechanism is worth.

A *rate* is the weight of the newest sample in a running mean, and a *memory* is 1 less that weight.
"""

# The regressors. Bundles store coefficients for exactly these, so they change only with the format.
LAGS = 4  # of errors, slow steps and inputs; the plants tried gain nothing from more
MOST_NEIGHBOURS, MOST_INPUTS = 4, 10  # for each output, so that the cost grows only linearly with the plant
BIAS_RATE = 0.01  # of the error's long mean: a few days at an hour, and long beside a plant's own dynamics
PROFILE_RATE = 0.25  # of what happened at this time of day: it follows a new timetable within a week
LONGEST_PROFILE = 1440  # samples in a day, beyond which the same time of day says too little for its memory

# The linear means.
FORGETTING = 0.9995  # 2,000 samples: enough for fifty coefficients, and short beside a season
QUICK_FORGETTING = 0.9993  # the quick mean has half as many, so it can forget sooner
QUICK_SIZE = 0.2  # the size that its prior assumes of a regressor; it has no training to measure that on
HUBER = 6.0  # mean absolute residuals, beyond which a residual's influence stops growing
WILD = 40.0  # the same for the quick mean, which has to follow the large residuals of a changed plant
STRANGE = 2.0  # the leverage at which the two means count alike; that of an ordinary sample is a few hundredths
LARGE = 3.0  # no recursion strays further from the last measurement, and no profile takes a larger step
FLOOR = 1e-6  # of deviations, which a standstill would otherwise take to zero
DEVIATION_START = 0.1  # of deviations before any sample, which training's rehearsal replaces

# The GP. Length scales are in sizes of a regressor, and the noise is relative to the signal's variance.
WINDOW = 288  # points: a day at five minutes. The cost of a step grows with its square.
GP_SMOOTHEST, GP_START, GP_ROUGHEST = (30.0, 0.05), (3.0, 1.0), (0.7, 20.0)  # length scale and noise: bounds and prior
PRIOR_STIFFNESS = 2.0  # on their logarithms, since 96 points cannot settle two dozen parameters alone
REFIT_EVERY = 864  # samples between one output's refits; the outputs take turns, so no step is slow
REFIT_POINTS, REFIT_EVALUATIONS = 96, 3  # together they cost about as much as one ordinary step of 17 outputs
LEAST_POINTS = 32  # below which the likelihood says less than the prior

# The blends.
BLEND_MEMORY = 0.998  # 500 samples: long enough to tell close predictions apart
DAMPING = 1e-4  # keeps weight from swinging between predictions that are all but equal
KNOTS = (2, 3, 4, 6, 9, 14, 22, 34, 50)  # leads with weights of their own; the best mix changes with their logarithm
TRIALS = (7, 17, 47, 53)  # lengths of the trial forecasts, which share no factor with an hour or a day

# The intervals.
MISS_RATE = 0.05
MULTIPLE_START, MULTIPLE_RANGE = 2.5, (0.3, 20.0)  # mean absolute misses; 2.5 hold 95 % of a normal distribution
STEERING = 0.02  # of the multiple at a miss, which holds the coverage within a point over a thousand samples
NEAR_RATES = (0.12, 0.02)  # of the mean absolute miss: the first follows a cloud, and the second the day
FAR_RATES = (0.03, 0.003)  # the same further ahead, where each miss lasts for several samples
MOVEMENT_RATE = 0.005  # of the usual predicted step, against which a large move widens the interval
WIDENING_POWER, MOST_WIDENING = 0.2, 2.0  # of the half-width with the lead, beyond the longest trial
LEAST_WIDENING = 0.01  # over the lead, at each sample, so that an interval never narrows while nothing is measured
