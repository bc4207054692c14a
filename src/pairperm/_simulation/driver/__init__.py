"""Who computes what and when: tasks, executors, and the choice of a backend."""
