"""Candidates, their held-out scores, the choice among them, and the doubts about it."""
