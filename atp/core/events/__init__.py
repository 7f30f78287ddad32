"""Events, and what their labels say: the edge of an episode, bad signal, or a break."""
