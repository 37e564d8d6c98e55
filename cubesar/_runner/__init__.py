"""Running a method into a store: checkpoints, memory, progress and the cluster."""
