"""The statistical judgements: when data count as thin, and when a result draws a warning or a caution.

Numerical tolerances, block sizes and the rules for reading input stay beside the code that needs them.
"""

# Thin data. Limits are Wald's from these on, and wholly corrected up to half and two thirds as many.
AMPLE_COUNT = 50  # effective events, survivors and subjects in an arm
AMPLE_CLUSTERS = 30  # with fewer, the summary also cautions

# Too few to trust.
FEWEST_CLUSTERS = 10
FEWEST_IN_BAND = 10  # events, effective events and effective subjects at risk, in every arm involved
FEWEST_EFFECTIVE_SUBJECTS = 3  # in an arm
FEWEST_EFFECTIVE_SAMPLED = 30  # in all, under sampling weights
FEWEST_EVENTS_IN_GROUP = 5  # for a regression whose link keeps Wald's limits

# Balance and overlap.
POOR_BALANCE = 0.1  # a standardized difference, or a gap between distribution functions
KOLMOGOROV_ONE_PERCENT = 1.63  # a gap between distribution functions must also exceed this many standard errors
POOR_OVERLAP = 0.1  # the part of the target population that some arm has nobody to stand for
IMPOSSIBLE_SCORE = 1e-6  # in a propensity model that diverges, a score below this is on its way to 0

# One outlying value is looked for once a row has this leverage, in a sample of this size. It has this much of its
# covariate's variance.
HIGH_LEVERAGE, FEWEST_ROWS_FOR_LEVERAGE, OUTLYING_VARIANCE = 0.4, 100, 0.8

# Dependent censoring matters if it moves an estimate by this many standard errors, and chance cannot explain that.
NOTABLE_SHIFT = 0.5
BEYOND_CHANCE = 2.5  # standard errors of the gap between two estimates
FALSE_ALARMS = 0.01  # the level of a test that stands in for that

# The Cox model for censoring.
WIDEST_LOG_RISKS = 100.0  # a fit whose log risks span more gets a ridge penalty
FLAGGED_PER_PENALTY = 100  # the penalty is the number of censorings, or events, over this
EXTREME_WEIGHT = 50
ABRUPT_END = 1.5  # follow-up ends abruptly if a group's last subjects are censored this much faster than expected
RULING_PART = 0.5  # of an arm's weighted risk set, for one subject with an extreme weight

# The unnormalized form is far from the weighted Kaplan-Meier curve if the gap is beyond chance and this part of the
# estimand's range, or in any case the second part.
VISIBLE_GAP, GLARING_GAP = 0.005, 0.1
