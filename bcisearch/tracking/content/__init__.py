"""What is logged: the runs, their tree and the saved views."""
