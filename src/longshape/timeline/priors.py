"""Every prior of the timeline, with its reason. docs/timeline.md lists them.

None is in years or in a marker's units. Times are in `Layout.time_unit`, which comes from the cohort, so that a disease
takes about 20 of them; a channel's effects are in its sd over the cohort. A weight is in subjects.
"""

# Channels
INTERCEPT_SD = 100.0  # flat
AGEING_SD = (1.0, 0.1)  # linear and square, a `Layout.age_unit`: age may explain a whole sd, and bends little
FIRST_VISIT_SD = 0.3  # practice on a test is a small part of its spread
LEVEL_EFFECT_SD = 0.25  # a cofactor moves a marker little, apart from the disease
ROUGHNESS = 0.3  # sd of a course's change of speed from knot to knot, over its typical speed: it turns in a few knots
ROUGHNESS_WEIGHT = 4  # in channels: each knot's own sd is learnt, since courses turn together, as at the onset
CORRELATION_WEIGHT = 8  # correlations of own effects and of noise are drawn to 0, so that few subjects can fit many
SCANNER_WEIGHT = 2  # in levels: scanners differ about as much as a scan and its repeat
TAILS = (6.0, 10.0, 20.0, 50.0)  # degrees of freedom of the noise, equally likely: from heavy to nearly normal
TAIL = 6.0  # those of subjects' volatility, which few visits cannot tell: heavy, with a finite kurtosis

# Subjects
POSITION_SD, SPREAD_WEIGHT = 2.5, 4  # a group at entry spans about half of the disease, and none collapses to a point
PACE_SD = 0.35  # of log pace, with the same weight: the fastest of 40 runs four times as fast as the slowest
MEAN_PACE_SD = 0.5  # of its mean: the unit of time is right within a factor of 3
FAR_SHARE, FAR_TIME = 0.15, 14.0  # no visit tells a near onset from a far one: this share of the well is this further
# The sd of the clinic's lead on the scans is 3 to 20 % of the disease. It is not learnt: where courses are straight, a
# lead is the same as an own level of every structure, and the likelihood, with many channels, drifts toward none.
RESERVE, RESERVE_LOG_SD = 1.5, 0.5
AGE_ON_POSITION_SD = 10.0  # a `Layout.age_unit`: stage at entry may follow age fully
POSITION_EFFECT_SD = 8.0  # a cofactor may move the onset by as much as subjects differ
PACE_EFFECT_SD = 0.5  # and seldom changes the pace threefold

# Diagnoses
MISDIAGNOSED = 1e-3  # the chance of a diagnosis that has nothing to do with the stage
THRESHOLD_LOG_SCALE = (-0.5, 0.5)  # mean and sd: a diagnosis comes within about a tenth of the disease
THRESHOLD_LEAD_SD = 1.0  # how much sooner for a sd of worse scores of one's own
RECALIBRATION_SD = (0.5, 0.15)  # of the intercept about 0 and the slope about 1: the model's own odds are nearly right

# Events, on the log hazard
HAZARD_STAGE_SD = (
    2.0,
    0.7,
)  # of its rise over the first quarter of the disease, and of that rise's change in each next
HAZARD_AGE_SD = 1.0  # a `Layout.age_unit`: mortality grows about e-fold in a decade
HAZARD_EFFECT_SD = 0.5  # of a cofactor, log pace or a score's departure: hazard ratios beyond 3 are rare
