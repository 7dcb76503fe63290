"""Where it is written: the folder's own database, or any other MLflow."""
