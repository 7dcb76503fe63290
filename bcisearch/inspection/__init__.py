"""What `inspect` finds in recordings, and guesses of them, before any spec exists."""
