"""The constants of the two searches by error that were found by trial, and what each trades.

No certificate depends on them. After a change, ``python -m benchmarks.unchanged`` and
``python -m benchmarks releases`` show the errors and the times, and ``make campaign`` shows any
design that was lost. docs/method-search.md explains the terms.
"""

import math

import numpy as np

# ---- Both searches: the goal

# The peak sensitivity of a default design. A higher cap gains next to nothing on average, and
# loses more on a record that changes its character.
DEFAULT_CAP = 3.0
# A default cap that cannot be met rises to this many times the least peak that was seen. More
# lowers the error, and costs margin. If that fails too, the cap is dropped.
CAP_HEADROOM = 1.25
# The rate that is asked for if the spectrum's own cannot be certified. A faster one costs error.
FALL_BACK_RATE = 0.9995
# A loop with no internal model may be this many times slower than its channel. A slower one gains
# next to nothing, and is harder to certify.
SLOWER_THAN_CHANNEL = 20
# The fraction of the loop's budget that settles harmonics with no power: the first times the root
# of their number, up to the second, or the third for pure tones. More settles faster and adds
# error.
BUDGET_FOR_EACH = 0.01
MOST_BUDGET = 0.1
BUDGET_FOR_TONES = 0.3
# If that rate fails, these many times slower ones are tried. Each costs a whole search.
SLOWER_RATES = (1, 5, 25, 125)
# A search keeps the first fraction of the distance to 1 inside the rate, and a start the second.
# More costs error, and less leaves the certificate too little margin.
RATE_MARGIN = 0.05
START_MARGIN = 0.06
# The slack that a search leaves in the condition, for the error of its nodes and for the
# certificate. It costs about as large a fraction of the error.
RESERVE = 0.004
# A search aims these fractions below its caps, since a penalty is always passed a little. Less
# needs more corrections, and more costs error.
CAP_MARGIN = 0.005
MOVE_MARGIN = 0.005
# The penalty above the cap on the move, against that on the sensitivity. A higher one holds the cap
# sooner, and shortens the Newton steps.
MOVE_WEIGHT = 0.1
# This is added to the squared move over its aim. With less, its logarithm curves too sharply for
# any step from a start that has no gain.
LEAST_MOVE = 1e-8
# A result that has misjudged a cap is refined again this often. Each time costs the last stages.
MOST_CORRECTIONS = 3
# An aim that was missed by some factor is lowered by this power of that factor. A penalty yields,
# so the power 1 would miss again, and a higher one gives up more error than it must.
OVERCORRECTION = 1.5
# The tolerance of a small loop's rate. A large one gets a coarse one, which saves time.
FINE_TOL = 1e-5

# ---- Both searches: the Newton steps

# Each row is a `Stage`: the barrier's strength, the sharpness of the maximum over the cases, and
# the weight and the softness of a cap. Larger jumps between rows save time, and stall more often.
STAGE_WEIGHTS = (
    (3e-2, 10, 30, 0.1),
    (5e-3, 40, 300, 0.03),
    (1e-3, 200, 3e3, 0.01),
    (3e-4, 1000, 3e4, 0.003),
)
# The next five end a stage, and trade time for the last digits of the error. A step is idle if it
# gains less than the fraction of the barrier's strength, or than the least gain. An ample gain is
# never idle, or the method of centres would stall.
MOST_STEPS = 60
MOST_IDLE_STEPS = 4
IDLE_FRACTION = 0.1
LEAST_STEP_GAIN = 2e-4
AMPLE_STEP_GAIN = 0.06
# The line search: the fractions of a step that it tries, and Armijo's constant. Shorter steps cost
# evaluations, and seldom pay.
STEP_LENGTHS = 0.5 ** np.arange(14)
ARMIJO = 1e-4
# It starts at this many times the last length that paid. More wastes trials, and less wastes steps.
LENGTH_GROWTH = 8
# If so much of a step pays, no more damped one is tried. A higher value costs factorizations.
GOOD_LENGTH = 0.5
# Above this many unknowns the Hessian is formed in single precision, which is faster but needs the
# damping that follows.
LARGE = 200
LEAST_DAMPING_IF_LARGE = 1e-6

# ---- The scalar search: its starts

# A pole of the channel is cancelled if it is faster than this fraction of the budget would make it.
# Cancelling a slower one saves a state of the model, and slows the rate.
CANCELLING_BUDGET = 0.02
# The predictor's noise is this much above the least, for the error of the quadrature. A large loop
# starts at the second factor, which saves it one Riccati equation that would fail.
NOISE_MARGIN = 1.002
FIRST_SCALE_IF_LARGE = 1.02
# Its noise is then scaled up by these factors, each for one Riccati equation, while that lowers the
# logarithm of the mean square error by the gain that follows.
NOISE_SCALES = 3.0 ** np.arange(1, 26)
LEAST_SCALE_GAIN = 0.01
# The weight of passing the cap in that choice. It is the first stage's, so that stage starts near.
START_PENALTY = 30
# The predictor's fictitious noise. Behind a channel, more inverts less of a stop band, and starts
# further from the optimum. Behind a pure delay it only keeps the Riccati equation regular.
FICTITIOUS_NOISE = 1e-2
TRACE_OF_NOISE = 1e-5
# Over a set, the start's squared D-scale is at least this fraction of the largest. A lower one has
# a predictor of too little gain.
LEAST_D_SCALE = 0.1
# A second predictor has the spectrum's slow poles this fraction of the distance to 1 inside the
# rate. More leaves the condition slack, and fits the spectrum worse.
DAMPED_MARGIN = 0.2
# The predictor gets this many more poles, and two for each step of delay up to the second number.
# More of them lower the error a little, and raise the order.
SPARE_POLES = 6
DELAY_POLES = 12
# How far inside the unit circle a start of low gain tries to put its poles. Each try costs little.
START_DEPTHS = np.geomspace(0.3, 1e-7, 22)
# The circles on which it is tried, as fractions of the distance from 1 to its slowest pole. The
# first needs the fewest centrings, but is too tight for a set whose width is over 0.5.
START_CIRCLES = (0.5, 0.15, 0.03)
# In this stage the error hardly counts, and the poles are driven inwards. It is run at most so
# often, and has stalled if the poles gain less than the fraction. More rounds reach faster rates.
CENTRING_STAGE = (3.0, 3, 3, 0.1)
MOST_CENTRINGS = 60
LEAST_CENTRING_PROGRESS = 0.01
# The logarithms of gradient descent's steps, in units of 2 / L, and their number. A step is looked
# at if its error is within the last value of the error to beat. Each look costs a response.
LEAST_LOG_STEP = -12
MOST_LOG_STEP = 2
DESCENT_STEPS = 121
PROMISING_DESCENT = 0.1
# The peak gains of a loop that does next to nothing. A tighter cap needs a lower one.
FAINT_GAINS = 1e-3 ** np.arange(1, 7)

# ---- The scalar search: adding poles

# The first so many states are added one at a time, and also two at a time. That finds better
# designs of low order, and takes longer.
ONE_BY_ONE = 4
# So many candidates of each order grow on, each at the cost of a search. With one, a tone can be
# left that a pair would remove. Two whose costs differ by less than the second count as one.
KEPT_CANDIDATES = 3
SAME_COST = 0.005
# Those of the last order are refined if their cost is within this of the least. More costs time.
CLOSE_COST = 0.1
# While poles are added, a Newton step that gains less than the first is idle, and growth ends at
# poles that gain less than the second. Lower values cost time and states, for little error.
ROUGH_GAIN = 1e-2
LEAST_POLE_GAIN = 1e-3
# A new pair is tried at these distances from the circle, in widths of its interval, and at most so
# many are. Each is a row as long as all the nodes.
PAIR_DEPTHS = (1.0, 5.0)
MOST_PAIRS = 300
# These three regularize a pole's promise: a ridge, the least ratio of a node's two curvatures, and
# the rank of the present unknowns. With less, a pole that they nearly imitate promises too much.
RIDGE = 1e-4
LEAST_CURVATURE = 0.1
RANK_TOL = 3e-5
# A first state starts here. A slower one promises more, but settles where it gains next to nothing.
FIRST_POLE = 0.5 + 0j
# The least damping ratio at which a resonator starts. A narrower one needs more nodes.
RESONATOR_DAMPING = 0.001

# ---- The scalar search: refining

# Up to this order of the predictor's loop every pole moves. That lowers the error, and takes three
# eigenvalue calls a step.
ALL_FREE = 48
# With no rate, the circle of the search is this many times nearer to 1 than the start's slowest
# pole. Nearer lowers the error and slows the rate.
BEYOND_SLOWEST = 3
# Over a set it is also within this fraction of the distance to the members' slowest pole. They lie
# further apart on a smaller circle, which costs error.
BEYOND_MEMBERS = 0.1
# For quadratics the phase of F may go to pi. The rest is the certificate's margin, and costs error.
QUADRATIC_LIMIT = 0.9 * math.pi
# The Newton steps to try, each with its fraction of the downward curvature and its damping. The
# first converges fastest, and the last always descends.
DAMPINGS = ((0.98, 1e-9), (0.7, 1e-8), (0, 1e-7), (0, 1e-4), (0, 1e-2))
# A barrier turns into a parabola at this slack, against its strength. With more it gives way where
# the condition binds at a single node, and with less a start that is outside hardly moves.
KNEE = 0.02
# The strength of the barrier on the poles, against that on the condition. More costs error, and
# with less a pole that a zero nearly cancels stalls the search.
POLE_WEIGHT = 0.5
# The fictitious noise behind a channel, against the least error. An algorithm can then amplify a
# stop band a hundred times at little cost. With less, no certificate survives its gain.
SENSOR_NOISE = 1e-3
# Outside a set's condition, the worst sensitivity is held to this many times the member's own. That
# keeps the cost of a start finite, and hides how bad it is.
MOST_AMPLIFICATION = 100
# A step may leave the characteristic function turning by this angle between two nodes. At pi a pole
# slips through, and a low limit shortens the steps.
WIDEST_TURN = 2.0
# Above so many unknowns, this stage replaces the last ones. That halves the time, for about 0.4% of
# the error.
MANY_UNKNOWNS = 64
LAST_STAGE_IF_MANY = (2.5e-3, 200, 3e3, 0.01)
# The last stage is repeated at most so often, while it needs more nodes or gains this much. That
# trades time for the last percent of the error.
MOST_REPEATS = 6
LEAST_REPEAT_GAIN = 4e-3
# A cap that is still passed under this penalty, by the factor for it, is out of reach. Giving up
# sooner saves the time of a refusal, and loses designs.
FIRM_PENALTY = 3e3
HOPELESS_PEAK = 1.02
HOPELESS_MOVE = 1.5
# Nodes cost time. With fewer than these the search slips between them, and is not certified.
LEAST_NODES = 400
# An interval is split if the characteristic function turns by the first angle between two nodes.
# It is checked between them once the loop uses the second fraction of its margin at one.
COARSE_TURN = 0.9
NEARLY_BINDING = 0.6
# The cap counts as passed there this fraction of the way from it to 1. More adds nodes, and saves
# corrections.
CAP_RESERVE = 0.002
# A stage is taken back if finer nodes show that it has raised the cost by this much. With less,
# stages that the next one could mend are lost.
SLIPPED = 3.0
# The condition is met this fraction of the distance to 1 outside the circle that holds the poles.
# It costs rate. With none, a pole that is pressed against the nodes would block each step.
CLEARANCE = 0.02
# A result is corrected if it has misjudged a cap by less than this fraction. One that is further
# off would take the time, and fail again.
NEARLY = 0.03

# ---- The matrix search: its basis

# The poles of a first basis, and the most by which one for a harmonic lies inside the circle. More
# of them start nearer to the optimum, and may stay although they are not needed.
MATRIX_FIRST_POLES = (0.0, 0.0, 0.5, 0.8, 0.92, 0.97)
MATRIX_HARMONIC_DEPTH = 0.03
# The spectrum alone gives the basis no slower pole than this. A slow pole is a slow rate.
MATRIX_SLOWEST_POLE = 0.9995
# The candidates for a new pole, each of which costs a column in the matching pursuit: so many of
# the spectrum's at these multiples of their depth, the harmonics at these depths, real poles, and
# pairs at these angles and damping ratios.
MATRIX_SPECTRUM_POLES = 40
MATRIX_DEPTH_FACTORS = (1, 3, 10)
MATRIX_HARMONIC_DEPTHS = (0.1, 0.02, 0.004, 0.001)
MATRIX_REAL_POLES = np.concatenate([[-0.9, -0.6, -0.3, 0], 1 - np.geomspace(0.8, 1e-4, 16)])
MATRIX_PAIR_ANGLES = np.geomspace(0.01, 3, 24)
MATRIX_PAIR_DAMPINGS = (0.15, 0.6)
# The basis has at most so many functions beyond the internal model's, and so many coefficients. The
# time of a Newton step grows with the cube of the second.
MATRIX_MOST_FUNCTIONS = 40
MATRIX_MOST_COEFFICIENTS = 1600
# It grows by this fraction of its functions in a round, and by the second number at least, until a
# round gains less than the third. Larger rounds save time, and add states that are not needed.
MATRIX_GROWTH = 0.3
MATRIX_LEAST_ADDED = 4
MATRIX_LEAST_GAIN = 0.02
# If the order allows fewer functions than this, the form with free poles is tried too. It takes a
# second search, and wins only at low orders. Its start is tried at these depths.
MATRIX_FEW_FUNCTIONS = 12
MATRIX_START_DEPTHS = np.geomspace(0.3, 1e-5, 19)

# ---- The matrix search: refining

# With no rate, its circle is this many times nearer to 1 than the basis may be. Nearer lowers the
# error and slows the rate.
MATRIX_BEYOND_SLOWEST = 5
# A Newton step that gains less than the first is idle while the basis grows, and after that the
# second. Lower values cost time, for little error.
MATRIX_ROUGH_GAIN = 3e-3
MATRIX_FINE_GAIN = 5e-4
# As `DAMPINGS`. Where the poles move, the model holds only for a damped step.
YOULA_DAMPINGS = ((0.7, 1e-9), (0, 1e-6), (0, 1e-3))
FRACTION_DAMPINGS = ((0, 1e-6), (0, 1e-4), (0, 3e-3), (0, 1e-1))
# The curvatures at which the error and the cap count, and the points of the unlisted data that the
# search starts with. Each costs time in every step, and one that is missed costs a correction.
MATRIX_CURVATURES = 3
MATRIX_UNLISTED_POINTS = 500
# A stage is repeated this often with more nodes, which lie within so many fine ones of a peak.
# Fewer repeats save time, and leave more to the corrections.
MATRIX_MOST_RENEWALS = 3
MATRIX_BESIDE = 4
# A pole of Q stays this fraction of an interval's width inside the circle. With less the nodes miss
# it, and with more it moves slowly.
MATRIX_LEAST_DEPTH = 0.15
# The cost of Q's mean square, in the unit of the inverse channel at the harmonics. A gain a
# thousand times that costs 5% of the error. With a greater gain, no certificate survives rounding.
MATRIX_GAIN_COST = 1e-7
# A free pole costs about this much error over its distance from the circle. With less, one that no
# signal shows would set the rate.
MATRIX_POLE_COST = 2e-5
# As `NEARLY`. A result within its caps that has no certificate gets so many times the reserve.
MATRIX_NEARLY = 0.1
MATRIX_MORE_RESERVE = 3
# A scalar design with more states than this in all is not certified again as a matrix one. That
# saves time, and leaves it its own kind of certificate.
MOST_LIFTED = 400
# The weights on the command in the regulator of model recovery, against the squared peak gain. The
# boldest is taken that leaves this slack in the condition. Less slack recovers sooner, and costs
# error. With no rate the regulator is made for the circle that follows, or for the channel's.
RECOVERY_EFFORTS = np.geomspace(3e-3, 300, 11)
RECOVERY_SLACK = 0.1
RECOVERY_RADIUS = 0.99
