"""Figure 2 of the paper, line by line. A node is (X, Y, left, right), with X and Y as indices."""

import numpy as np


def principal_component(x, y):
    j = np.vstack([len(y) * (x - x.mean(0)), len(x) * (y - y.mean(0))])
    return np.linalg.svd(j, full_matrices=False)[2][0]


def grow(x, y, i, k):
    if len(i) == 1 or len(k) == 1:
        return i, k, None, None
    p = principal_component(x[i], y[k])
    left_x, left_y = (x[i] - x[i].mean(0)) @ p > 0, (y[k] - y[k].mean(0)) @ p > 0
    return i, k, grow(x, y, i[left_x], k[left_y]), grow(x, y, i[~left_x], k[~left_y])


def stability(x, y):
    p = principal_component(x, y)
    without = [principal_component(np.delete(x, i, 0), y) for i in range(len(x))]
    without += [principal_component(x, np.delete(y, i, 0)) for i in range(len(y))]
    return np.mean(np.abs(np.array(without) @ p))


def prune(x, y, node, threshold, is_root=True):
    i, k, left, right = node
    if left is None:
        return node
    left, right = prune(x, y, left, threshold, False), prune(x, y, right, threshold, False)
    if not is_root and left[2] is None and right[2] is None and stability(x[i], y[k]) < threshold:
        return i, k, None, None
    return i, k, left, right


def leaves(node):
    return [node[:2]] if node[2] is None else leaves(node[2]) + leaves(node[3])


def query(x, y, node, point):
    """The members of Y in the point's leaf."""
    while node[2] is not None:
        i, k, left, right = node
        centre = x[i].mean(0)
        towards_left = x[left[0][0]] - centre
        p = principal_component(x[i], y[k])
        node = left if ((point - centre) @ p > 0) == (towards_left @ p > 0) else right
    return node[1]
