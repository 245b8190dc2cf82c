class ScsMeter:
    calls: int
    iterations: int
