"""Workarounds for the XLA compiler. They change how fast a kernel runs, never what it means."""
