"""The four modes, the error measures and the claims of the paper."""
