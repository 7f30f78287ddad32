"""How sure a result is: chance, intervals, baselines, and the verdict in words."""
