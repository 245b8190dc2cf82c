"""The subproblem: its Hessian, SCS and the polish. Imports problem and what that imports."""
