"""Random models with two to four named clocks, and their references.

| Drawn in    | Solved in                        | Models                                         |
|-------------|----------------------------------|------------------------------------------------|
| `graphs`    | `verification.phases`            | Any graph of phase-type laws                   |
| `plants`    | `units`, `fourier`, `timetables` | Units side by side, each of them up or down    |
| `sequences` | `stages`, `spares`               | Short sequences of jumps that carry some clock |

`kinds` lists them all.
"""
