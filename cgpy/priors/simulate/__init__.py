"""Samples from a prior: as spectra, or observation by observation."""
