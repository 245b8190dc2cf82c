"""One solve, in parts that `Solver` composes. Each calls only those below it."""
