"""Groups: what a person would call the clusters. They are not in the paper.

A mixture needs several Gaussian clusters to cover one group that is skewed or curved.

    ridges.py          How deep a valley of the density lies between each two clusters of a draw.
    hierarchy.py       The order in which those clusters join, and the groups of a cut.
    contact.py         Which groups touch.
    landscape.py       From many draws to one hierarchy, and each point's share in its groups.
    agreement.py       Whether the chains agree on them.
    deconvolution.py   A group's centre and spread, without its points' errors.
    methods.py         What a fit offers.
"""
