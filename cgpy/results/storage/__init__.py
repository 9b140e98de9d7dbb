"""The file that `save` writes and `cgpy.load` reads."""
