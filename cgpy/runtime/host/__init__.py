"""The process that cgpy runs in: the cores and memory that it may use, and whether it is a fork."""
