"""The tuning of branch and bound, each value with its reason."""

# The relaxation.
MOST_FLOPS = 2e9  # of a Newton matrix, up to which nonlinear constraints are multiplied by bounds
FIRST_PENALTY, PENALTY_GROWTH, LARGEST_PENALTY = 1e3, 30, 1e9  # on its violation, in scaled units
VIOLATED = 1e-6  # the scaled violation from which a box may be infeasible
LINEAR_STEPS, CONVEX_STEPS = 2, 30  # one subproblem solves a linear one; more only add digits

# The proof.
ROUNDING = 1e-13  # of a sum's terms: what counts against a bound, and what counts as a zero sum
WIDEST = 1e4  # units; a variable with wider bounds is treated as having none
INSETS = (1e-12, 1e-8)  # by which multipliers move inside their cones before they are corrected
CORRECTIONS, DAMPING = 6, 1e-14  # one mostly suffices, and more can find a face of the cones
VANISHED = 1e-4  # share of a multiplier's eigenvalue that a correction leaves, if it means zero

# Lyapunov inequalities.
SHIFTS = (0.5, 0.2, 0.02)  # of an unstable matrix's growth rate: some clear it of its other poles
WORST_MODES = 1e3  # condition, beyond which eigenvectors are no good as coordinates
DISCOUNTS = (2, 5, 15)  # of the poles' spread on a box: how far left of the axis they are shifted
UNSEEN = 1e-6  # least weight of a state that no output shows, of the largest weight
ENCLOSURES, INFLATION = 8, 1.05  # of a fixed point: enough wherever the enclosure is of any use
BISECTIONS = 4  # of the levels between a box's bound and the one that would drop it
RESTS = 5  # levels of the tree without a relaxation, below one that these inequalities outdid

# The tree.
PROPAGATIONS = 20  # of intervals at the root; a node takes one
SHRUNK = 0.5  # of its volume, below which a box is bounded again and not split
NARROWEST = 1e-9  # of its ends, or of a unit or a shorter first length: such a side is not split
STUCK = 1e-6  # relative gain in the bound, below which the longest side is split, not the worst
SEARCH_GROWTH = 1.5  # of the count of nodes, from one local solve to the next
LOCAL_STEPS = 100
NEARLY_KKT = 1e-4  # error up to which a stalled solve's multipliers can be believed
TIE = 1e-6  # of the objective, by which a KKT point may be higher and still be preferred
AIM = 0.99  # of the gap that is allowed, so that rounding cannot reopen it

# Workers.
SLICE = 0.25  # seconds of one task: long against its messages, and short enough to share news
MOST_FAILURES = 3  # of tasks in a row, after which the search goes on without workers
MOST_LENT = 200  # boxes of one task, which is more than it can bound
