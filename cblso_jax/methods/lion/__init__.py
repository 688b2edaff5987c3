"""The lion swarm: the published algorithm, a file per idea, and the adaptive method."""
