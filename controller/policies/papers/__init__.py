"""The published provisioning strategies, each as its paper describes it.

`ksp_ff.py`, with `first_fit.py`, is the one to read first. `common.py` has what they share, and
docs/policies.md lists every departure from a paper. Improvements go into `policies/default`.
"""
