"""Maps that depend on parameters or hold products of the state, chosen on held-out roll-outs."""
