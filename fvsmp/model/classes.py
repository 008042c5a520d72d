"""Reachability and communicating classes of a directed graph, given as lists of successors.

SciPy has these too, but importing its sparse graphs takes longer than a whole small solve.
"""

from collections.abc import Iterable, Mapping, Sequence

Successors = Sequence[Sequence[int]]


def reachable(successors: Successors | Mapping[int, Sequence[int]], roots: Iterable[int]) -> list[int]:
    """The vertices reached from `roots`, nearest first."""
    order = list(dict.fromkeys(roots))
    seen = set(order)
    for vertex in order:
        for other in successors[vertex]:
            if other not in seen:
                seen.add(other)
                order.append(other)
    return order


def components(successors: Successors) -> list[list[int]]:
    """The strongly connected components, each after all those that it leads to (Tarjan's method)."""
    done = len(successors)
    low = [-1] * done
    found: list[list[int]] = []
    stack: list[int] = []
    for root in range(done):
        if low[root] >= 0:
            continue
        low[root] = 0
        stack.append(root)
        path = [(root, 0, iter(successors[root]))]
        while path:
            vertex, depth, remaining = path[-1]
            for other in remaining:
                if low[other] < 0:
                    low[other] = len(stack)
                    path.append((other, len(stack), iter(successors[other])))
                    stack.append(other)
                    break
                low[vertex] = min(low[vertex], low[other])
            else:
                path.pop()
                if low[vertex] < depth:
                    low[path[-1][0]] = min(low[path[-1][0]], low[vertex])
                    continue
                found.append(stack[depth:])
                del stack[depth:]
                for member in found[-1]:
                    low[member] = done
    return found


def closed_classes(successors: Successors) -> list[list[int]]:
    """The components that cannot be left."""
    closed = []
    for members in components(successors):
        inside = set(members)
        if all(other in inside for vertex in members for other in successors[vertex]):
            closed.append(members)
    return closed
