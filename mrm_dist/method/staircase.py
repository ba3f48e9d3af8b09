"""Cutting a box of correlated scores out of the region, which is kept in independent normals.

There the box is a slanted polyhedron. It is filled from inside with upright boxes, each of which
interval arithmetic shows to lie in it, so what is cut is decided whatever the correlations.
"""

import math

import numpy as np

from mrm_dist.method import boxes
from mrm_dist.method.arrays import Floats, compiled
from mrm_dist.method.measure import FAR

_STEPS = 48  # for one result. Later ones fill what it leaves, if that comes to matter.
_ENOUGH = 0.01  # A piece with a smaller share of the first one's gain is not worth a step.
_REACHES = 2 * FAR, 4.0, 2.5, 1.5, 0.8  # from its likeliest point, to which a piece is tried
_INWARD = 2.0**-52  # covers the rounding of a rank near 1


@compiled
def cut(
    tree: boxes.Tree, size: int, scores: Floats, factor: Floats, least: float
) -> tuple[int, float]:
    """Fill the piece that holds most of the region, halve it, and repeat; as `boxes.cut`."""
    pieces = np.empty((_STEPS + 1, 2, len(factor)))
    gains = np.zeros(_STEPS + 1)
    pieces[0, 0], pieces[0, 1] = -FAR, FAR
    gains[0] = _trim(tree, pieces[0], scores, factor, least)
    removed, enough = 0.0, max(_ENOUGH * gains[0], least)
    for fresh in range(1, _STEPS + 1):
        best = np.argmax(gains)
        if gains[best] <= enough:
            break
        inner = _largest_inside(pieces[best], scores, factor)
        size, taken, _ = boxes.cut(tree, size, inner, max(least, enough / 100))
        removed += taken
        axis, middle = _halving(pieces[best], factor)
        pieces[fresh] = pieces[best]
        pieces[best, 1, axis] = pieces[fresh, 0, axis] = middle
        gains[best] = _trim(tree, pieces[best], scores, factor, enough / 100)
        gains[fresh] = _trim(tree, pieces[fresh], scores, factor, enough / 100)
    return size, removed


@compiled
def _trim(tree: boxes.Tree, piece: Floats, scores: Floats, factor: Floats, least: float) -> float:
    """Shrink a piece to what may lie in the polyhedron; return how much of the region it holds."""
    piece[:] = _fit(piece, scores, factor, False)
    return boxes.gain(tree, _to_cube(piece, 0.0), least)


@compiled
def _largest_inside(piece: Floats, scores: Floats, factor: Floats) -> Floats:
    """In the cube. Giving up an axis's unlikely ends leaves more room on the later ones."""
    best, largest = np.zeros_like(piece), 0.0
    for reach in _REACHES:
        core = piece.copy()
        for axis in range(len(factor)):
            if np.abs(factor[axis + 1 :, axis]).sum() > 0:
                likeliest = min(max(0.0, piece[0, axis]), piece[1, axis])
                core[0, axis] = max(piece[0, axis], likeliest - reach)
                core[1, axis] = min(piece[1, axis], likeliest + reach)
        cube = _to_cube(_fit(core, scores, factor, True), _INWARD)
        volume = np.prod(np.maximum(cube[1] - cube[0], 0.0))
        if volume > largest:
            best, largest = cube, volume
    return best


@compiled
def _fit(piece: Floats, scores: Floats, factor: Floats, inner: bool) -> Floats:
    """A box of normals within the piece: inside the polyhedron, or else around its part there."""
    box = piece.copy()
    for axis in range(len(factor)):
        least = most = 0.0  # that the normals before it can add to this score
        for earlier in range(axis):
            first = factor[axis, earlier] * box[0, earlier]
            second = factor[axis, earlier] * box[1, earlier]
            least, most = least + min(first, second), most + max(first, second)
        if not inner:
            least, most = most, least
        box[0, axis] = max(box[0, axis], (scores[0, axis] - least) / factor[axis, axis])
        box[1, axis] = min(box[1, axis], (scores[1, axis] - most) / factor[axis, axis])
    return box


@compiled
def _halving(piece: Floats, factor: Floats) -> tuple[int, float]:
    """The axis whose width blurs the later scores most, and the middle of its likely part."""
    best, middle, largest = 0, piece[0, 0], -1.0
    for axis in range(len(factor)):
        likeliest = min(max(0.0, piece[0, axis]), piece[1, axis])
        reach = 5.0 / (1.0 + abs(likeliest) / 2)
        low, high = max(piece[0, axis], likeliest - reach), min(piece[1, axis], likeliest + reach)
        width = min(piece[1, axis] - piece[0, axis], 4 * reach)
        blur = width * np.abs(factor[axis + 1 :, axis]).sum()
        if blur > largest:
            best, middle, largest = axis, (low + high) / 2, blur
    return best, middle


@compiled
def _to_cube(box: Floats, inward: float) -> Floats:
    cube = np.empty_like(box)
    for axis in range(box.shape[1]):
        low, high = box[0, axis], box[1, axis]
        cube[0, axis] = 0.0 if low <= -FAR else math.erfc(-low / 2**0.5) / 2 * (1 + inward)
        cube[1, axis] = 1.0 if high >= FAR else math.erfc(-high / 2**0.5) / 2 * (1 - inward)
    return cube
