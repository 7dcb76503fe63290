"""The child process that does all work on MLflow, and the caller's handles on it."""
