"""`SlidingNewton`: insertion of leaks, Gauss–Newton and quasi-Newton fits, and the rule for their number."""
