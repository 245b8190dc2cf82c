"""The tuning of branch and bound, each value with its reason."""

# The relaxation.
MOST_PRODUCTS = 1000  # columns, up to which the nonlinear constraints are multiplied by bounds too
FIRST_PENALTY, PENALTY_GROWTH, LARGEST_PENALTY = 1e3, 30, 1e9  # on its violation, in scaled units
VIOLATED = 1e-6  # the scaled violation from which a box may be infeasible
RELAXATION_STEPS = 30  # a linear one needs one or two, and more only chase an unbounded one

# The proof.
ROUNDING = 1e-13  # of a sum's terms: what counts against a bound, and what counts as a zero sum
WIDEST = 1e4  # units; a variable with wider bounds is treated as having none
INSETS = (1e-9, 1e-6)  # by which multipliers move inside their cones before they are corrected
CORRECTIONS = 6
VANISHED = 1e-4  # share of a multiplier's eigenvalue that a correction leaves, if it means zero
SHIFTS = (0, 0.13, 0.31, 0.5)  # shares of an unstable matrix's growth rate, to choose from

# The tree.
PROPAGATIONS = 20  # of intervals at the root; a node takes one
SHRUNK = 0.5  # of its volume, below which a box is bounded again and not split
NARROWEST = 1e-9  # of a side's first length or of its ends, below which it is not split
LOPSIDED = 1e3  # ratio of two sides, beyond which the longer is split whatever its error
SEARCH_GROWTH = 1.5  # of the count of nodes, from one local solve to the next
LOCAL_STEPS = 100
TIE = 1e-6  # of the objective
AIM = 0.99  # of the gap that is allowed, so that rounding cannot reopen it

# Workers.
SLICE = 0.25  # seconds of one task: long against its messages, and short enough to share news
MOST_FAILURES = 3  # of tasks in a row, after which the search goes on without workers
MOST_LENT = 200  # boxes of one task, which is more than it can bound
