"""Whether and where standard Bayes recovers on Example 1, which the paper only suggests.

Protocol
--------
- The first 20 data sets, with the priors and chains of ``example1``, at sizes that double from 6
  to 12,800.
- With 201 functions: the lasso and the horseshoe at rate 1, and the lasso at the paper's 1/4 as a
  yardstick. With 25, 51 and 101 functions: the lasso at rate 1, up to size 800.
- A chain that warns of poor mixing is run again with three times the draws, twice at most.
- The outcome is the exact excess square risk of the posterior mean. Standard Bayes has recovered at
  the first size from which on its mean excess stays below a tenth of the least possible risk.
"""

import pandas as pd

from safebayes_book.experiments import example1
from safebayes_book.experiments.fitting import fit_until_mixed, seed
from safebayes_book.experiments.runner import Experiment, Tables

REPLICATES = 20
SIZES = (6, 12, 25, 50, 100, 200, 400, 800, 1600, 3200, 6400, 12800)
RECOVERED_BELOW = 0.1 * example1.SIGMA**2 / 2
METHODS = [
    ("lasso", 100, 1.0),
    ("horseshoe", 100, 1.0),
    ("lasso", 100, 0.25),
    ("lasso", 50, 1.0),
    ("lasso", 25, 1.0),
    ("lasso", 12, 1.0),
]


def compute(prior: str, order: int, eta: float, replicate: int) -> Tables:
    """Fit one method to ever more rows of one data set."""
    sizes = [n for n in SIZES if order == 100 or n <= 800]
    x, y = example1.sample(replicate, max(sizes))
    X, estimator, rows = example1.expand(x, order), example1.estimator(prior, order), []
    for n in sizes:
        state = seed("recovery", prior, order, eta, replicate, n)
        model, chain = fit_until_mixed(
            estimator, X[:n], y[:n], eta=eta, random_state=state
        )
        excess = example1.excess_risk(model.coef_, model.intercept_)
        sigma2 = model.draws_["sigma2"].mean()
        rows.append(dict(n=n, excess=excess, sigma2=sigma2, **chain))
    return {"regression_recovery": pd.DataFrame(rows)}


EXPERIMENT = Experiment(
    "regression_recovery",
    compute,
    [
        {"prior": prior, "order": order, "eta": eta, "replicate": replicate}
        for prior, order, eta in METHODS
        for replicate in range(REPLICATES)
    ],
)
