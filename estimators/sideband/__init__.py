"""One sideband, and its partners: what the frames and the averages share.

A *side* is half a revolution harmonic of the spectrum, and so holds one sideband. On its grid of
tunes from 0 to 0.5, `x` is the sum of power ÷ noise floor in each bin, and `w` the number of
samples in that sum. A sideband's *partner* is the one on the next side.

    Its shape          shape, residual
    Finding it         search, boxes, comb_search
    Fitting it         fit, comb, climb
    Is it the beam's?  partners, exciter
"""
