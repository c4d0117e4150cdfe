"""The names of the long-term solvers, and what each solver can take."""

SOLVER_SPECS = ("auto", "rsqp", "ipopt", "greedy")
