"""The proximal bundle method (Frangioni and Gallo), with a crossover to a vertex.

It maximises the Lagrangian dual, whose variables are the prices of the rows. Each routing from the oracle
gives a cut above that function. The cuts are the bundle, and their minimum is the cutting-plane model. A step
tries the prices that maximise

    model(price) - |price - centre| ** 2 / (2 * t)

and makes them the new stability centre if the dual function has risen enough there.

`method` has the iteration, `master` that quadratic program, and `trial` the oracle's verdict and the rule for
"""
