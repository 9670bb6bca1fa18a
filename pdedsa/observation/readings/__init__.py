"""One model of what is odd in a series of counts, whether reporting did it or the epidemic.

`candidates.py` lists what may have happened, with its prior odds. `weighing.py` finds the chance of
each set of such events. `settling.py` turns the likely sets into a signal's parts and readings,
each of which a fit then samples.
"""
