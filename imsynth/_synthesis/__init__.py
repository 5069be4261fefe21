"""The method of Van Scoy and Bianchin (2026): the algorithm of the best certified rate.

Start at synthesizer.py. The paper's LMIs are in paper_lmis.py, the default formulation is in
pick.py, and solvers.py hands either to MOSEK or CVXOPT.
"""
