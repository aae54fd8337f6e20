import numpy as np
import pytest
from planted import TEMPLATE
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm import Settings, Volume, simulate
from napari_ttm.matching.paper.matched_filter import MatchedFilter
from napari_ttm.matching.paper.threshold import judge
from napari_ttm.matching.poses import Pose
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.matching.tomogram.spectrum import measure_spectrum


def judged(background, particles):
    """The judgement of whitened scores, in deviations, and how many of each kind pass."""
    whitened = np.sort(np.concatenate([background, particles]))[::-1]
    judgement = judge(whitened / 20, whitened, ceiling=7, deviation=1)
    kept = (np.sum(np.asarray(z) / 20 >= judgement.threshold) for z in (background, particles))
    return judgement, *kept


def test_a_population_is_followed_below_the_ceiling():
    rng = np.random.default_rng(0)
    background = np.append(rng.normal(2, 0.7, 500), rng.normal(-3, 1, 500))
    judgement, false, true = judged(background, rng.normal(6.5, 1.2, 700))
    assert judgement.detected and false <= 10 and true >= 685


def test_one_lucky_score_does_not_split_the_background():
    _, false, lucky = judged(np.random.default_rng(1).gumbel(4, 0.35, 400), [7.1])
    assert (false, lucky) == (0, 1)


def test_where_populations_merge_only_scores_over_the_ceiling_count():
    scores = np.random.default_rng(2).gumbel(4, 0.9, 600)
    judgement, below, above = judged(scores[scores <= 7], scores[scores > 7])
    assert below == 0 and above > 10 and "rough" in judgement.notes[0]


@pytest.mark.parametrize("background", [[], [-2.0], [6.5, 5, 4, 4]])
def test_nothing_is_suggested_below_the_ceiling(background):
    judgement, false, _ = judged(background, [])
    assert not judgement.detected and false == 0


def test_particles_without_a_background_are_all_kept():
    assert judged([], [19, 18, 12])[2] == 3


def test_the_deviation_of_whitened_scores_is_that_of_random_poses_in_noise():
    rng = np.random.default_rng(0)
    noise = simulate.image(np.zeros((64, 96, 96), np.float32), Settings(defocus=3), 1, rng)
    reader = Reader(Volume(noise + 2 * np.roll(noise, 1, axis=(0, 1, 2)), 10.0))
    template = ttm.load_template(TEMPLATE, 10)
    matched = MatchedFilter(reader, template, measure_spectrum(reader).power, 0.1)
    centres = rng.integers(16, (80, 80, 48), (200, 3)).astype(float)
    for centre, matrix in zip(centres, Rotation.random(200, rng=rng).as_matrix(), strict=True):
        matched.try_pose(Pose(0, matrix, centre), 1)
    # The model allows a tenth more, for a wedge.
    assert matched.scores_at(centres).std() == pytest.approx(
        matched.background.deviation / 1.1, rel=0.15
    )
