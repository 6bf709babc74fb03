"""Which lightpaths to light, when demands share them.

A *span* is a route on which lightpaths may be lit, and an *arc* one direction of it. A *chain* of
arcs leads from a demand's source to its destination, and a *routing* is the disjoint chains that
together carry a demand and keep its guarantee.
"""
