"""The curves of a diagram's arrows and the places of their labels, in points.

Each is chosen from a few candidates, to keep clear of what is already there.
"""

from collections.abc import Sequence

import numpy as np

from fvsmp.piecewise import Array

_SAMPLES = np.linspace(0, 1, 81)[:, None]
_BENDS = (0, 0.11, -0.11, 0.2, -0.2, 0.3, -0.3, 0.42, -0.42, 0.56, -0.56, 0.75, -0.75)
_SPOTS = sorted(np.linspace(0.14, 0.8, 23), key=lambda spot: abs(spot - 0.47))
_LOOP_SIDES = ((0, 1), (0, -1), (-1, 0), (1, 0), (-1, 1), (1, 1), (-1, -1), (1, -1))
_GAP = 2.0


class Canvas:
    """States are boxes with these `centres` and half-sizes."""

    def __init__(self, centres: Array, halves: Array) -> None:
        self.centres, self.halves = centres, halves
        self.curves: dict[tuple[int, int], Array] = {}

    def route(self, links: Sequence[tuple[int, int]]) -> None:
        """Short arrows choose first, and loops take what room is left. Then all may choose again."""
        lengths = {link: np.linalg.norm(self.centres[link[0]] - self.centres[link[1]]) for link in links}
        ordered = sorted(links, key=lambda link: lengths[link] or np.inf)
        for link in ordered + ordered:
            self.curves.pop(link, None)
            source, target = link
            options = (
                self._loops(source) if source == target else self._arcs(link, (target, source) in lengths)
            )
            costs = [dislike + self._crowding(curve, link) for curve, dislike in options]
            self.curves[link] = options[np.argmin(costs)][0]

    def _arcs(self, link: tuple[int, int], two_way: bool) -> list[tuple[Array, float]]:
        start, end = self.centres[list(link)]
        left = (end - start)[::-1] * (-1, 1)
        across = left / np.linalg.norm(left)
        options = []
        for bend in _BENDS:
            # The two arrows of a pair keep to their own sides, also where they meet the boxes.
            shift = 5.0 * two_way * across * np.sign(bend)
            control = (start + end) / 2 + bend * left
            points = (1 - _SAMPLES) ** 2 * start + 2 * _SAMPLES * (1 - _SAMPLES) * control + _SAMPLES**2 * end
            dislike = 12 * abs(bend) + two_way * (30 * (bend == 0) + 2 * (bend < 0))
            options.append((self._outside(points + shift, link), dislike))
        return options

    def _loops(self, state: int) -> list[tuple[Array, float]]:
        options = []
        for number, (x, y) in enumerate(_LOOP_SIDES):
            # A loop on a corner is smaller, to fit between the arrows on the two sides.
            radius, offset = (9, 5) if x and y else (14, 9)
            outward = np.array([x, y]) / np.hypot(x, y)
            centre = self.centres[state] + self.halves[state] * (x, y) + outward * offset
            angle = np.arctan2(-y, -x) - 2 * np.pi * _SAMPLES
            points = centre + radius * np.hstack((np.cos(angle), np.sin(angle)))
            options.append((self._outside(points, (state, state)), 0.3 * number))
        return options

    def _outside(self, points: Array, link: tuple[int, int]) -> Array:
        """The part of a curve between its two boxes, sampled evenly again."""
        dense = _resampled(points, 600)
        ends = list(link)
        inside = _within(dense, self.centres[ends], self.halves[ends] + 1).any(axis=1)
        return _resampled(dense[~inside], 41)

    def _crowding(self, points: Array, link: tuple[int, int]) -> float:
        boxes = np.delete(self.centres, link, axis=0), np.delete(self.halves, link, axis=0)
        crowding = (
            40.0 * _within(points, boxes[0], boxes[1] + 3).sum()
            + _within(points, boxes[0], boxes[1] + 10).sum()
        )
        if self.curves:
            others = np.concatenate(list(self.curves.values())) @ (1, 1j)
            nearest = np.abs((points @ (1, 1j))[:, None] - others).min(axis=1)
            crowding += 0.5 * (nearest < 7).sum() + 3 * (nearest[[0, -1]] < 7).sum()
            crowding += 20 * (link[0] == link[1] and nearest.min() < 2.5)
        return float(crowding)

    def place(
        self, sizes: dict[tuple[int, int], Array], *, strict: bool
    ) -> dict[tuple[int, int], Array] | None:
        """A centre for each label of these half-sizes, or None if some would hide a box, a label or a head.

        If `strict`, none may hide another arrow either.
        """
        centres = [*self.centres, *(curve[-2] for curve in self.curves.values())]
        halves = [*(self.halves + 6 * strict), *(np.full(2, 3.0 + 3 * strict) for _ in self.curves)]
        placed = {}
        for link in sorted(sizes, key=lambda link: np.linalg.norm(np.ptp(self.curves[link], axis=0))):
            spots = self._spots(link, sizes[link])
            others = [_resampled(curve, 120) for other, curve in self.curves.items() if other != link]
            hidden = _within(np.concatenate([np.empty((0, 2)), *others]), spots, sizes[link] + 1).sum(axis=0)
            free = ~_within(spots, np.array(centres), np.array(halves) + sizes[link] + _GAP).any(axis=1)
            free &= (hidden == 0) | (not strict)
            if not free.any():
                return None
            placed[link] = spots[np.argmin(np.where(free, hidden, np.inf))]
            centres.append(placed[link])
            halves.append(sizes[link])
        return placed

    def _spots(self, link: tuple[int, int], half: Array) -> Array:
        """On the curve, and then slid off it so far that the curve still touches the label."""
        curve = self.curves[link]
        if link[0] == link[1]:
            outward = np.sign((curve[20] - self.centres[link[0]]).round())
            return curve[20] + (half + 2) * np.array([outward, (outward[0], 0), (0, outward[1])])
        on = curve[(np.array(_SPOTS) * (len(curve) - 1)).round().astype(int)]
        slides = np.array([(0, 0), (0, 1), (0, -1), (0.5, 0), (-0.5, 0), (1, 0), (-1, 0)]) * half
        return (slides[None] + on[:, None]).reshape(-1, 2)


def _within(points: Array, centres: Array, halves: Array) -> np.ndarray:
    """Whether each point lies in each box, as [point, box]."""
    near = np.abs(points[:, None] - centres) < halves
    return near[..., 0] & near[..., 1]


def _resampled(points: Array, count: int) -> Array:
    along = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    return np.column_stack([np.interp(np.linspace(0, along[-1], count), along, axis) for axis in points.T])
