"""From a pool and its disutilities to the fair, Pareto optimal rule."""
