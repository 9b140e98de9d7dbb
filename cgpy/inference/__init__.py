"""What both models share: hyperpriors, HMC, quadrature, diagnostics and results."""
