"""Random models, and references for them that share no code with the solver.

| Job                       | Modules                                                            |
|---------------------------|--------------------------------------------------------------------|
| Describe a model          | `design`, `laws`, `catalogue`                                      |
| Draw one                  | `draws`, `trial`, `kinds`                                          |
| Solve it independently    | `process`, `phases`, `races`, `transforms`, `lattice`, `calendars` |
| Numerical tools           | `chains`, `integrals`                                              |
| Ask, and judge the answer | `measures`, `questions`, `witness`, `judge`                        |

The package `clocks` has the kinds and the references for models with named clocks.
A new measure is one function in `measures`. A new law is one function in `laws` and a line in `draws`.
"""
