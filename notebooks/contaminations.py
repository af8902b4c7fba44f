"""Your contaminations. Add a function below, and four notebooks use it with no other edit.

    make stress PARAMS='contamination: NAME'       the paper's tables under it
    make more_rows PARAMS='contamination: NAME'    the tests' size under it, as the rows grow
    make add_your_own_scenario                     a small design that you can change
    make breakdown                                 how much of it each test can take

A contamination receives a clean data set and spoils it. It returns y, or the pair (X, y) if it
changes the covariates. Give it whichever of these arguments it needs, under these names:

    y        the n responses, which it may change in place
    X        the n by p covariates, which it may change in place too
    rows     the positions of the rows to spoil: a random share `rate` of all rows
    rng      a NumPy generator; draw every random number from it
    signal   the true means
    noise    the errors, so that y = signal + noise

Any other argument is a parameter of your own, and needs a default. If that is a number, text,
True, False or None, you can set or sweep it:

    make stress PARAMS='contamination: slipped_decimal, parameters: {factor: [10, 100]}'

The name `rate` always means the share of spoiled rows. If the design also uses a parameter's name,
such as `p` or `a`, the two are kept apart, and the results call yours `own_p` or `own_a`.

Do not draw from np.random or random: such a run cannot be repeated from its seed.

Each notebook first tries the function on a few data sets. It stops at a mistake, such as a missing
return or a NaN, and tells you if the data come back unchanged.

Start the name of any other function in this file with an underscore. rdream/parts.py has more
examples.
"""


def slipped_decimal(y, rows, factor=10):
    """Some responses are recorded ten times too large."""
    y[rows] *= factor
    return y
