"""The tuning of the engine and its fallbacks, each value with its reason."""

import numpy as np

# Our own start.
ROOM_SHARE = 0.1  # of a large bound, by which the start lies inside it; else by 1
WIDEST_BOX = 200  # times that room; in a wider box one bound only stands for infinity
FAR_OFF = 100  # by which an equation fails, from which the start is made to meet it
REDUNDANCY = 1e-14  # damping, for equations that repeat or conflict

# When the filter method pauses: after so many steps without a tenfold fall of the KKT error.
SLOW_STEPS = 25
SLOW_BMI_STEPS = 10  # variable projection is waiting, and does better
NEARLY_SOLVED = 0.03  # a KKT error at which even a BMI gets the longer patience

# Going on after a pause.
RESUMED_STEPS = 50  # over which the progress is judged
CRAWL_GAIN = 1e-4  # of the objective's reach: less than this in those steps is a crawl
DRIFT_GROWTH = 100  # of x since the start, from which it may be drifting toward infinity
DRIFT_GAIN = 0.02  # what those steps must gain then

# The elastic problem.
ELASTIC_STEPS = 30  # per weight
STILL_GAINING = 10  # tolerances, in the last third of those steps, for as many more
RESTORING_WEIGHTS = (1e-2, 0.0)  # scaled; a share of the objective keeps the search near its aim
PENALTY_WEIGHTS = tuple(0.2 ** np.arange(6))
LARGE_MULTIPLIER = 30  # scaled: regular problems stay near 1, and those without any pass 1e3
NEARLY_FEASIBLE = 0.1  # as the verdict measures it
RUNAWAY = 1e6  # growth of x, beyond which a subproblem cannot resolve what is left of the violation

# Certificates. Shares of the largest entry, below which the others are taken for noise in turn.
MULTIPLIER_NOISE = (0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)
PURIFICATIONS, PURE_NOISE = 12, 1e-2  # a multiplier of which one leaves this share is dropped
PURIFIED_ORDER = 30  # of a block, whose congruence has order^4 / 4 entries
RAY_NOISE = (1e-17, 1e-14, 1e-12, 1e-9, 1e-6, 1e-3)
CERTIFYING_SHARE, CERTIFYING_STEPS = (
    1e-4,
    8,
)  # of the tolerance, for a least violation's multipliers
LEAST_SUGGESTION, FURTHEST_SUGGESTION = 1e4, 1e12  # times a size, from a certificate that failed
FAR_POINTS, FURTHER = 30, 30  # along a fall, each so many times further out than the last
VIOLATION_NUDGES = 3  # away from a stationary point of the violation, while each finds less

# Other starts.
TRIAL_STEPS = 50  # per start, enough for a problem that is small or nearly solved
NUDGES = (0.1, -0.1, 1, -1)  # away from a saddle, relative to the variables' sizes
# Nudged solves that come back to the same value, or far ones in a row that run out of steps.
IN_VAIN = 2
MOST_SADDLES = 5
MOST_RETURNS = 3  # to a point that is lower than the KKT point at hand
UNMOVED = 1e-9  # of a variable's size
EXPLORATION_RADII = (2, 4, 8)  # relative to the start
WIDE_SPACE = 6  # variables; with fewer, that share of the starts may fail in a row
EXPLORATION_COST = 1e7  # of a Newton step, up to which further starts take a second or so
CLEARLY = 100  # times what the tolerance or the residuals explain, for one f to be below another
BOUGHT = 10  # times what multipliers say that a point's violation gains
OBJECTIVE_ROUNDING = 1e-14

# Variable projection. path.py has the constants of the steps along the path.
FIRST_GAP = 0.03  # of the objective
LAST_GAP = 0.03  # of the tolerance
NEAR_GAP = 1e-3  # at which the Newton finish is worth trying
MOST_PATH_STEPS, MOST_SHIFTING_STEPS = 400, 150
FEWEST_PATH_STEPS = 5  # a path that ends sooner had no room, and the filter method goes on
# A path that gains less than so many tolerances in so many steps ends, if its point passes.
SLIDING_GAIN, PATH_WINDOW = 30, 40
SHIFTS = 4.0 ** np.arange(-1, 8)  # tried in turn, until the relaxed problem is feasible
SHIFT_GAPS = (1, 0.01)  # by start: a wide gap smooths local minima, a narrow one keeps gains low
LEAST_SHIFT = 1e-3  # of the first, below which a shift's size counts as that
MOST_CREEPING = 9  # reductions of mu in a row; a margin of stability under 1e-5 is not looked for
PLUNGE = 1e3  # fall of f, after which the filter method is quicker to show that it has no end
ENDLESS_PLUNGE = 1e6  # up to which a rest of the path refutes that; further on, rounding causes one
ASYMMETRY = 0.1  # noise that takes the nonlinear variables off any saddle of symmetry
SINGULAR = 1e-5  # least eigenvalue of a Lyapunov matrix over the largest, or over 1
FINISHING_STEPS = 10
FIRST_CENTRING_STEPS = 25  # at the given nonlinear variables; the relaxation is more patient

RUNNING_OFF = 100  # growth of a variable beyond its start, which a failure's message points out
