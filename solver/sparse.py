"""Extend a solution that is true but covers only part of a frame with few lines."""

from itertools import combinations

import numpy as np

from .attempts import best_of, grown, is_good, significance
from .judging.attempt import Problem
from .lamps.blending import at_resolution
from .lamps.linelist import LineList, is_gas
from .model.result import Result
from .start.known_surface import seed_from_solution
from .start.seed import Seed

# A solution of more lines than this was stopped by something else.
FEW_LINES = 150
# The significance of each of two parts that are worth joining, and of a solution that is worth a thinner list.
PART_SIGMA, PROMISING_SIGMA = 8.0, 12.0
# Lines in a row of a thinned list: few enough to reach a row across a gap, and then enough to fit it well.
LINES_PER_ROW = (10, 25)


def extended(problem: Problem, best: Result, attempts: list[Result | None]) -> Result:
    """Try to extend `best` over more of the frame, and return the best result, which may be `best` itself.

    Two attempts on different rows are joined, and the solution is grown again with only the list's strongest lines.
    Neither is tried if `best` is already good, is barely significant, or has many lines.
    """
    if is_good(best) or significance(best) < PROMISING_SIGMA or best.n_lines > FEW_LINES:
        return best
    promising = [each for each in attempts if each and significance(each) > PART_SIGMA]
    for pair in combinations(promising, 2):
        if seed := _joined(*(seed_from_solution(each.solution) for each in pair)):
            best = best_of([best, grown(problem, seed, max(pair, key=significance).line_list)]) or best
            break
    made, lines = [best], best.line_list
    for count in LINES_PER_ROW:
        if not is_good(made[0]) and (thinned := _thinned(lines, made[-1], count)):
            made += filter(None, [grown(problem, seed_from_solution(made[-1].solution), thinned)])
    return best_of([each for each in made if is_good(each)]) or best_of(made) or best


def _joined(first: Seed, second: Seed) -> Seed | None:
    """Join two seeds into one, or return None if they share rows or their order numbers do not fit together.

    This is for seeds on either side of rows that are too dark for growth to cross.
    """
    if first.direction != second.direction or np.isin(first.rows, second.rows).any():
        return None
    rows, wavelength = np.r_[first.rows, second.rows], np.r_[first.wavelength, second.wavelength]
    order, red = np.argsort(rows), wavelength[:, 2].argmax()
    orders = np.r_[first.orders, second.orders][red] + first.direction * (rows - rows[red])
    product = orders * wavelength[:, 2]
    if orders.min() < 1 or np.ptp(product) > product.mean() / orders.min():
        return None
    return Seed(rows[order], orders[order], wavelength[order], first.error_px, first.direction)


def _thinned(lines: LineList, result: Result, per_row: int) -> LineList | None:
    """Return a list's gas lines and about `per_row` of its strongest for each row; or None if that is all of it.

    A dim lamp shows only its gas and its strongest lines. The others would only be matched by chance.
    """
    coefficients = result.solution.surfaces[0].coefficients
    keep = is_gas(lines.species)
    keep[at_resolution(lines, 0.0).strongest(per_row * abs(coefficients[0, 0] / coefficients[0, 1]) / 2).listed] = True
    return None if keep.all() else lines.where(keep, lines.name)
