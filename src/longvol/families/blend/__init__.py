"""Two level recursions, blended by a constant weight or by the last return."""
