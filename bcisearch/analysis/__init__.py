"""What a score is worth: statistics and checks, usable without a page."""
