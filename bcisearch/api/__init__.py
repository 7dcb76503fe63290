"""The functions and classes that Python users call, and that the commands are thin over."""
