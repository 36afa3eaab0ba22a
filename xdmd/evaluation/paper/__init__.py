"""The paper's four modes, its claims and theorems, the dense formula and the inversion."""
