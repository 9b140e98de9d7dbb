"""Cross-validation: predicting one part of a sample from the other."""
