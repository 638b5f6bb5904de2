"""The compiled loops of streammix: arrays in, arrays out.

Every kernel is serial and releases the GIL, so callers choose the threads and the order of sums.
"""
