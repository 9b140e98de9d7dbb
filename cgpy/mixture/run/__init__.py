"""How a fit runs the sampler's chains, and when it stops.

sampling.py   From each data set's problem to its fit, by way of the other files.
schedule.py   Which iterations are run and kept, and how they are cut into segments.
data.py       What the sampler reads of a data set.
starts.py     Each chain's first state.
segments.py   One segment of one chain as one compiled loop of `mixture_step`.
running.py    Takes all the chains through their segments, on threads or under `vmap`.
chains.py     Gathers their draws.
"""
