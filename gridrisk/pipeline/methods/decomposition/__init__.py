"""Multi-area adequacy by state-space decomposition, with sampling of what is left (Clancy, Gross and Wu 1982).

arcs       the flow network: each area's generation and each tie is an arc with a distribution of capacity
maxflow    maximal flow, and the smallest source and sink sides of the cut
subsets    the two stages of the recursion
cuts       the likeliest cuts, which importance sampling favours
sampling   states drawn from a subset
walk       the depth-first search that a work unit runs
points     the distinct loads of the periods
jobs       a work unit, and how its unfinished work is divided
split      a shortfall's split between areas, where the cut does not settle it
tally      sums, bounds and standard errors
mix        the choice of threshold and sample size
method     passes, rounds and the report
"""
