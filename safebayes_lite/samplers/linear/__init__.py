"""The engine of ridge, lasso and horseshoe regression. Start with ``model``.

- Algebra given the prior variances: ``conjugate``, ``factors``, ``noise``, ``spectrum`` and
  ``prefix_terms``.
- Ridge, by quadrature: ``ridge``.
- Lasso and horseshoe: ``chain`` tunes and runs ``sweep``, which takes a ``state`` through the moves
  in ``shrinkage``, ``orthogonal`` and ``swaps``. ``ladder`` gives SafeBayes's losses. It takes
  draws on each ``rung``, and a ``bridge`` serves the rows in between.
- ``infinite`` finds the rows that have no expected loss.
"""
