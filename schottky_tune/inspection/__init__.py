"""A first look at an unknown recording. It needs no f_rev, and compiles nothing.

survey     reads the file once, into levels and a waterfall of bounded size
peaks      finds the floor, the lines and the broader bands of a mean spectrum
pattern    reads those as harmonics and sidebands, which gives f_rev
zones      says in which Nyquist zone that can be
findings   does all that where f_rev is steady
proposal   makes the options for `replay`
words      and `picture` tell the user
"""
