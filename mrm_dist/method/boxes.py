"""Compiled operations on a tree of disjoint boxes.

The leaves are the boxes. A node that was split keeps a box around its children and the sum of
their volumes, so a cut visits only the branches that it meets and a draw follows a single one.
"""

from typing import NamedTuple

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, compiled, part

LOW, HIGH = 0, 1


class Tree(NamedTuple):
    """Flat arrays with a row per node. Node 0 is the root, and siblings are adjacent."""

    box: Floats  # [node, LOW or HIGH, axis]
    volume: Floats
    children: Ints  # [node] = (first, one past the last); equal for a leaf


def empty_tree(capacity: int, dimension: int) -> Tree:
    """Room for `capacity` nodes. The system provides the memory only as they are written."""
    return Tree(
        np.empty((capacity, 2, dimension)), np.empty(capacity), np.empty((capacity, 2), np.int64)
    )


@part
def _overlap(box: Floats, node: int, other: Floats) -> float:
    """The volume that a node's box shares with another box."""
    volume = 1.0
    for axis in range(other.shape[1]):
        low = max(box[node, LOW, axis], other[LOW, axis])
        side = min(box[node, HIGH, axis], other[HIGH, axis]) - low
        if side <= 0.0:
            return 0.0
        volume *= side
    return volume


@part
def _largest_overhang(box: Floats, node: int, other: Floats) -> tuple[int, int]:
    """The axis and the end at which most of a node's box is outside another; -1 if none is."""
    best, end, largest = -1, LOW, 0.0
    for axis in range(other.shape[1]):
        low, high = box[node, LOW, axis], box[node, HIGH, axis]
        below, above = other[LOW, axis] - low, high - other[HIGH, axis]
        share = max(below, above) / (high - low)
        if share > largest:
            best, end, largest = axis, LOW if below > above else HIGH, share
    return best, end


@part
def _copy_box(source: Floats, node: int, target: Floats, slot: int) -> None:
    for axis in range(source.shape[2]):
        target[slot, LOW, axis] = source[node, LOW, axis]
        target[slot, HIGH, axis] = source[node, HIGH, axis]


@part
def _split(tree: Tree, size: int, leaf: int, decided: Floats) -> int:
    """Replace a leaf by its at most 2d pieces outside a box; return the tree's new size.

    Slicing off the largest piece first leaves the fewest boxes for later cuts to meet.
    """
    box, volume, children = tree
    rest = size + decided.size
    _copy_box(box, leaf, box, rest)
    end = size
    volume[leaf] = 0.0
    while end < rest:
        best, side = _largest_overhang(box, rest, decided)
        if best < 0:
            break
        _copy_box(box, rest, box, end)
        box[end, 1 - side, best] = box[rest, side, best] = decided[side, best]
        volume[end] = 1.0
        for axis in range(box.shape[2]):
            volume[end] *= box[end, HIGH, axis] - box[end, LOW, axis]
        volume[leaf] += volume[end]
        children[end, 0] = children[end, 1] = 0
        end += 1
    if end == size + 1:  # A single piece takes its parent's place.
        _copy_box(box, size, box, leaf)
        return size
    children[leaf, 0], children[leaf, 1] = size, end
    return end


@part
def _stack(tree: Tree) -> Ints:
    """Of nodes to visit, with the root on it. A list would take Numba a second to compile."""
    stack = np.empty(len(tree.volume), np.int64)
    stack[0] = 0
    return stack


@compiled
def cut(tree: Tree, size: int, decided: Floats, least: float) -> tuple[int, float, bool]:
    """Remove a box, sparing leaves that would lose under `least` or find no room to split.

    Returns the tree's new size, the volume removed, and whether any leaf was spared.
    """
    box, volume, children = tree
    removed, spared = 0.0, False
    stack, top = _stack(tree), 1
    while top:
        node, top = stack[top - 1], top - 1
        if node < 0:  # Back from a node's children. Adding, never subtracting, keeps the digits.
            volume[~node] = 0.0
            for child in range(children[~node, 0], children[~node, 1]):
                volume[~node] += volume[child]
            continue
        shared = min(volume[node], _overlap(box, node, decided))
        if shared == 0.0:
            continue
        if shared < least and shared < volume[node]:
            spared = True
        elif children[node, 0] < children[node, 1]:
            stack[top], top = ~node, top + 1
            for child in range(children[node, 0], children[node, 1]):
                if volume[child] > 0.0:
                    stack[top], top = child, top + 1
        elif size + decided.size >= len(volume):
            spared = True
        else:
            size = _split(tree, size, node, decided)
            removed += shared
    return size, removed, spared


@part
def gain(tree: Tree, decided: Floats, least: float) -> float:
    """The volume inside a box, leaving out branches that hold under `least` of it."""
    box, volume, children = tree
    total = 0.0
    stack, top = _stack(tree), 1
    while top:
        node, top = stack[top - 1], top - 1
        shared = min(volume[node], _overlap(box, node, decided))
        if shared <= least:
            continue
        if children[node, 0] == children[node, 1]:
            total += shared
        for child in range(children[node, 0], children[node, 1]):
            stack[top], top = child, top + 1
    return total


@compiled
def place(tree: Tree, randoms: Floats) -> Floats:
    """Map rows of d + 1 uniform numbers to uniform points: a leaf by volume, then a point in it."""
    box, volume, children = tree
    points = np.empty((len(randoms), box.shape[2]))
    for row in range(len(randoms)):
        node, target = 0, randoms[row, -1] * volume[0]
        while children[node, 0] < children[node, 1]:
            for child in range(children[node, 0], children[node, 1]):
                if volume[child] > 0.0:
                    node = child  # If rounding overshoots, the last one that is not empty.
                    if target < volume[child]:
                        break
                    target -= volume[child]
        for axis in range(box.shape[2]):
            low, high = box[node, LOW, axis], box[node, HIGH, axis]
            inside = low + randoms[row, axis] * (high - low)
            points[row, axis] = min(max(inside, 1e-300), 1.0 - 2.0**-53)
    return points


@part
def _holds(box: Floats, node: int, point: Floats) -> bool:
    for axis in range(len(point)):
        if not box[node, LOW, axis] <= point[axis] < box[node, HIGH, axis]:
            return False
    return True


@compiled
def contains(tree: Tree, points: Floats) -> Bools:
    """Whether each point lies in a leaf."""
    box, volume, children = tree
    inside = np.zeros(len(points), np.bool_)
    for row in range(len(points)):
        point = points[row]
        node, end = 0, 1
        while node < end:
            if volume[node] > 0.0 and _holds(box, node, point):
                node, end = children[node, 0], children[node, 1]
                inside[row] = node == end
            else:
                node += 1
    return inside


@part
def _only_heir(tree: Tree, node: int) -> int:
    """Skip down a chain of nodes that have a single child left."""
    while True:
        alive, heir = 0, node
        for child in range(tree.children[node, 0], tree.children[node, 1]):
            if tree.volume[child] > 0.0:
                alive, heir = alive + 1, child
        if alive != 1:
            return node
        node = heir


@compiled
def compact(tree: Tree, size: int, fresh: Tree) -> int:
    """Copy the tree without its empty nodes and with tight boxes; return the copy's size."""
    origin = np.zeros(size, np.int64)
    node, end = 0, 1
    while node < end:
        old = _only_heir(tree, origin[node])
        _copy_box(tree.box, old, fresh.box, node)
        fresh.volume[node] = tree.volume[old]
        fresh.children[node, 0] = end
        for child in range(tree.children[old, 0], tree.children[old, 1]):
            if tree.volume[child] > 0.0:
                origin[end] = child
                end += 1
        fresh.children[node, 1] = end
        node += 1
    box = fresh.box
    for node in range(end - 1, -1, -1):
        first, last = fresh.children[node, 0], fresh.children[node, 1]
        if first < last:
            _copy_box(box, first, box, node)
        for child in range(first + 1, last):
            for axis in range(box.shape[2]):
                box[node, LOW, axis] = min(box[node, LOW, axis], box[child, LOW, axis])
                box[node, HIGH, axis] = max(box[node, HIGH, axis], box[child, HIGH, axis])
    return end
