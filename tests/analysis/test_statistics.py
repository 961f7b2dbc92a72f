import csv
import math

import pytest
from pytest import approx

from hil.analysis.capability import capability, part_average_limits
from hil.analysis.gauge import f_tail, gauge_study
from hil.errors import InputError


def test_single_values_use_the_moving_range():
    # Moving ranges 2, 1, 2, 1; d2 = 1.128; mean 11.6; variance 1.3.
    found = capability([10, 12, 11, 13, 12], 5, 15)
    within, overall = 1.5 / 1.128, math.sqrt(1.3)
    expected = [10 / 6 / within, 3.4 / 3 / within, 10 / 6 / overall, 3.4 / 3 / overall]
    assert [found.cp, found.cpk, found.pp, found.ppk] == approx(expected, rel=5e-4)


@pytest.mark.parametrize(("size", "d2"), [(2, 1.128), (3, 1.693), (5, 2.326), (10, 3.078), (25, 3.931)])
def test_subgroups_use_the_mean_range_over_the_tabled_d2(size, d2):
    values = [0] * (size - 1) + [1] + [50] * (size - 1) + [53]
    assert capability(values, 0, 1, "a" * size + "b" * size).sigma_within == approx(2 / d2, rel=5e-4)


def test_one_limit_or_no_spread_leaves_indices_out():
    found = capability([1, 2, 3], None, 1)
    assert (found.cp, found.pp, found.ppk, found.outside) == (None, None, approx(-1 / 3), 2)
    still = capability([0.1] * 7, 0, 1)
    assert (still.cpk, still.ppk) == (None, None)


@pytest.mark.parametrize("arguments", [([1], 0, 2), ([1, math.nan], 0, 2), ([1, 2], 3, 0)])
@pytest.mark.parametrize("function", [capability, part_average_limits])
def test_unusable_values_are_refused(function, arguments):
    with pytest.raises(InputError):
        function(*arguments)


def test_part_average_limits_come_from_passing_parts_and_stay_inside_the_specification():
    values = [1, 2, 3, 4, 5, 900, 901]  # the passing ones have median 3 and quartiles 2 and 4
    assert part_average_limits(values, None, 100) == approx((3 - 12 / 1.35, 3 + 12 / 1.35))
    assert part_average_limits(values, 0, 10) == (0, 10)


def test_the_aiag_example(reference):
    with (reference / "aiag_msa_10x3x3.csv").open() as file:
        study = gauge_study((row["part"], row["operator"], float(row["value"])) for row in csv.DictReader(file))
    assert [study.repeatability, study.operator, study.grr, study.part] == approx(
        [0.19993, 0.22684, 0.30237, 1.0423], rel=5e-5
    )
    assert (round(study.interaction_p, 3), study.pooled, round(study.grr_percent, 2), study.ndc) == (
        0.974,
        True,
        27.86,
        4,
    )


def test_a_significant_interaction_is_not_pooled():
    # Mean squares by hand: part 3200, operator 0, interaction 200, error 2.
    means = {("1", "A"): 5, ("1", "B"): -5, ("2", "A"): 35, ("2", "B"): 45}
    study = gauge_study((*cell, mean + error) for cell, mean in means.items() for error in (-1, 1))
    variances = [sigma**2 for sigma in (study.repeatability, study.operator, study.interaction, study.part)]
    assert (study.pooled, variances) == (False, approx([2, 0, 99, 750]))
    assert study.grr_percent == approx(100 * math.sqrt(101 / 851))


def test_one_operator_gives_repeatability_alone():
    study = gauge_study([("1", "A", 0), ("1", "A", 2), ("2", "A", 10), ("2", "A", 12)])
    assert (study.grr, study.part, study.interaction_p) == (approx(math.sqrt(2)), approx(7), None)


@pytest.mark.parametrize(
    ("ratio", "above", "below", "tail"),
    [
        (161.4, 1, 1, 0.05),
        (3.326, 5, 10, 0.05),
        (2.198, 20, 60, 0.01),
        (1 / 4.735, 5, 10, 0.95),
        (1, 900, 900, 0.5),
        (0, 2, 2, 1),
    ],
)
def test_the_f_distribution_against_its_tables(ratio, above, below, tail):
    assert f_tail(ratio, above, below) == approx(tail, rel=3e-3)


FULL = [(part, operator, int(part) + trial / 10) for part in "123" for operator in "AB" for trial in range(2)]


@pytest.mark.parametrize(
    ("measurements", "message"),
    [
        (FULL[:-1], "unbalanced: operator 'B' has 1 valid trial of part '3' where others have 2"),
        (FULL[:-2], "operator 'B' has 0 valid trials of part '3'"),
        (FULL[:4], "too few parts"),
        (FULL[::2], "too few trials"),
        (FULL[::2] * 3, "resolution"),
    ],
)
def test_a_study_that_cannot_be_analysed_says_why(measurements, message):
    with pytest.raises(InputError, match=message):
        gauge_study(measurements)
