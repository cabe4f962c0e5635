"""`recover`: a spike-and-slab posterior, corrected for the errors in A."""
