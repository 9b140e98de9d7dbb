"""The steps that need the clusters' parameters, which the sweep integrates out. Not in the paper.

    clusters.py      Draws each Gaussian cluster's centre and precision from their posterior.
    measures.py      Given those, the parameters of Q0 and P0, if they are learnt.
    true_points.py   Given the same, the true value of each point that has errors or gaps.
    matrices.py      The small matrix operations of the three.

The parameters are then thrown away.
"""
