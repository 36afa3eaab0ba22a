"""From coefficients to an operator: variants, least squares, roll-out, spectrum."""
