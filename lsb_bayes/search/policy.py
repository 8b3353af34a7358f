"""The prior odds of `auto`'s search, and the limits on its work.

Gains, costs and margins are in log evidence, with natural logs.
"""

from lsb_bayes.core.bases import Spline, Trend
from lsb_bayes.core.processes import AR, ARFIMA, ARMA, EXP, FD, FEXP, MA, Process, WhiteNoise

# What the score takes from the log evidence: prior odds against complexity.
ODDS_OF_CHANGE = 1 / 2  # before the data, of all the models whose curves change against all the rest
CHANGE_COST = 1.1  # for any change: it gives those odds, once summed over the shapes and the noises
STEADY_GARCH_CREDIT = 1.0  # GARCH is likelier where sigma is steady, since each stands in for the other
BOTH_COST = 1.1  # for smooth change beside breaks: odds of 1 to 3
CURVE_COST = 0.6  # for each changing curve, which is a little likelier to be constant
SHARED_SCALE_COST = 2.0  # in place of that, for all of a spectrum's curves at one of a few scales
UNSTABLE_COST = 10.0  # for a VAR with a root on or past the unit circle
STABILITY_TIMES = 40  # at which that is checked
MISSING_BREAKS_COST = 1e6  # for a model that does not yet have the count of breaks that the user gave
MEMORY_COST = 2.0  # for long memory, which imitates breaks, trends and a strong autoregression alike
COEFFICIENT_COST = 0.01  # settles ties in favour of the model that is quicker to sample
FRACTIONAL_PRODUCT_COST = 2.0  # and near ties against ARFIMA and FEXP, which are ten times slower
SLOW_COST = 20.0  # under NUTS, for a model that would take many minutes to sample
TRANSFORM_COST = 3.0  # results are easier to read on the series' own scale
DIFFERENCE_COST = 1.0  # for each difference
TREND_COSTS: dict[type, float] = {Trend: 1.0, Spline: 3.0}  # a curve must not stand in for persistence
BENDS_COST = 2.0  # a line with bends is a curved trend too
PRODUCT_COST = 2.0  # for each term that lets a season or an effect change
NOISE_COST = 1.0  # for each constant of the noise
WANTED_OUTLIER_CREDIT = 5.0  # for each outlier, if the user asked for them to be found
FOUND_PERIOD_COST = 6.0  # for a season whose period was picked from the values

# Which candidates get more work.
CLOSE = 6.0  # a gap that another shape might make up, and a gain that makes earlier moves worth repeating
FAR = 18.0  # a gap that another shape will hardly make up
CONTENDERS = 3  # how many processes are refined side by side
OWN_SHAPE = 1.5  # the margin by which a curve must prefer a shape other than the rest's
WEAK_CHANGE = 1.0  # a curve with lower log odds of changing is tried constant
HINT = 2.5  # the log odds of a changing spectrum at which slower models of it are tried
FINE_SIGMA_GAIN = 4.0  # the finest spline must gain more than chance would give it
SIGNAL = 4.0  # the squared z-score of a sign in the residuals that is worth a fit

# The budget of a search, in the seconds of `inference.budget`.
SECONDS, SECONDS_PER_VALUE = 10.0, 5e-5
EFFORTS = {"quick": 0.05, "normal": 1.0, "thorough": 6.0}  # what multiplies those
SHARE = 0.3  # the most that a move may spend: of what is left each time, and of the whole in all
FEWEST_FITS = 8  # that a move's allowance must cover, if it is one that tries many models
FITS_FOR_CHANGE = 60  # are kept until change has been tried, or else half the budget
RESERVE = 0.15  # the share of the whole that is kept for the closing moves

# Forms.
LEAST_RANGE = 1.2  # the largest value over the least, below which no transform is tried
POWER_FOR_ZEROS = 0.25  # in place of the log, which cannot take a zero
WANDERING = 0.12  # the share of the variance between a series' tenths, below which no difference is tried
REPEATING, REPEATING_ERRORS = 0.1, 2.0  # nor at a lag whose correlation is so many standard errors below this
EVOKED_SIZES = (12, 32, 96)  # the splines for the mean over trials
TREND_SIZE = 6  # the first spline for a curved trend
LONGEST_SEASONAL_LAG = 60  # a longer season goes in the mean alone
LEAST_SEASONS = 3.3  # the cycles that seasonal factors and differences need
HARMONICS = (2, 4)  # of the smoother seasons that are tried
SIGMA_HARMONICS = 3
LEAST_FOR_GARCH = 60  # values

# Seasons and effects that change.
PRODUCT_SIZES = (5, 12, 30)  # the splines for their coefficients
CYCLES_PER_KNOT = 2
COURSE_HARMONICS = (
    3  # of the longer of two seasons that interact: enough for each day of a week to have its own shape
)

# Orders. Each family's first process and highest order, cheapest family first.
FAMILIES: dict[Process, int] = {
    WhiteNoise(): 0, AR(1): 60, FD(): 0, MA(1): 24, ARMA(1, 1): 12, EXP(1): 16, ARFIMA(1, 0): 6, FEXP(1): 4,
}  # fmt: skip
HIGHEST_VAR = 30
VALUES_PER_CURVE = 8  # limits the order on a short series
CATCH_UP_STEPS = 4  # a climb ends if so many more gains like its last would not bring it close to the leader
LEAP_GAIN = 50.0  # after such a gain, the order grows by half at once
HOPELESS_PER_VALUE = 0.1  # so far behind, a family gets no second try, and a slow one does not climb
FEW_CURVES = 4  # in so small a process, any curve may have to carry the change
MANY_CURVES = 20  # in so large a one, they are not all tried
MEMORY = 200  # how many values long memory is cut to, where the exact likelihood would be slow
MANY_GAPS = 50  # the exact likelihood of an MA factor may cost their number squared at each value
LONGEST_MEMORY = 5000  # ARFIMA and FEXP are too slow to try if the leader's impulse response lasts longer

# Shapes.
SMOOTH, USUAL, ROUGH = 2.5, 1.5, 0.6  # decays of AdaptivePrior
SMOOTH_SIZE, USUAL_SIZE, LARGEST_SIZE = 7, 12, 96  # sizes of Spline
FIXED_PRIOR_SIZES = (2, 3, 4, 6, 8)  # where the decay is not ours to choose, the size sets the smoothness
QUICK_SIZES, QUICK_ORDERS = (
    (24, 48),
    (2, 4),
)  # the splines, and the range of AR orders, that seek quick change
VALUES_PER_KNOT = 30  # of the spline on which families are compared
VALUES_PER_COEFFICIENT = 5  # these two limit a model that a move makes larger
MOST_COEFFICIENTS = 700
MOST_FOR_CHANNELS = 1500  # coefficients, in any model of channels

# Breaks.
BREAK_ORDERS = (2, 10)  # the range of orders of the piecewise autoregression that suggests them

# The posterior.
LEAST_WEIGHT, MOST_MEMBERS = 0.01, 10
MOST_ENTRIES = 100_000  # of the rivals' covariances, which are saved
LEEWAY = 1.0  # its root mean square, in posterior sds of the curve's level
MOST_LEEWAY = 0.5  # on the link scale

# Forecasts.
TEMPERATURE = 0.2  # times the root of the length
MOST_RIVAL_FORMS = 6
RIVAL_SHARE = 0.5  # the weight of a rival form that scores as well as the winner's
LEAST_FORM_WEIGHT = 0.1  # as a share of the winner's

# Observations.
COUNTING = (0.03, 3.0)  # the range, for counts, of their mean over half the mean square of their steps
ERROR_COST = 2.0  # for an error of measurement at regular times, which an MA factor would imitate
FLAT_TOP = 0.7  # such an error leaves the log spectrum within this range over the higher frequencies
