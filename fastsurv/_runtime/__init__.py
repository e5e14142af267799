"""Running work: threads, executors, seeds and progress."""
