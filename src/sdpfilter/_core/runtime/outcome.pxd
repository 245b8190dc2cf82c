cpdef enum Outcome:
    # How a solve ends: the values of the public Status.
    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    ITERATION_LIMIT = 3
    TIME_LIMIT = 4
    STALLED = 5
    STOPPED = 6
    ERROR = 7
    # What only the engine sees.
    RECOVERY_FAILED = 8
    PAUSED = 9
    RUNNING = 10
    DIVERGED = 11
