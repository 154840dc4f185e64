import csv

import numpy as np
import pytest
from click.testing import CliRunner

from cbss.diarization.parameters import ONE_PLACE, STRAY
from scripts import fit_diarization
from scripts.benchmarks import bench_live, bench_quality
from scripts.paper import reproduce_paper
from scripts.scoring.corpus import sisec_cases
from scripts.simulators import make_live
from scripts.simulators.conversations import Plan
from tests.support import alive, talkers, write

pytestmark = pytest.mark.slow


@pytest.fixture
def corpus(tmp_path):
    for sources in (2, 3):
        mixture, truth = talkers(sources)
        write(tmp_path / f"data/talk{sources}/case/mix.wav", mixture)
        write(tmp_path / f"data/talk{sources}/case/ref.flac", truth)
    return tmp_path / "data"


def test_sisec_images_are_chosen_as_in_the_paper(tmp_path):
    names = {
        "dev1/dev1_male4_liverec_250ms_5cm": 2,
        "dev1/dev1_male4_synthconv_250ms_5cm": 2,
        "dev1/dev1_wdrums_liverec_250ms_5cm": 2,
        "dev3/dev3_female4_srec_380ms_50cm": 3,
    }
    for name, channels in names.items():
        for n in (1, 2, 3, 4):
            write(tmp_path / f"{name}_sim_{n}.wav", np.full((9, channels), n / 16))
    two, three = sisec_cases(tmp_path)
    np.testing.assert_array_equal(two.mixture[0] * 16, [1 + 2] * 2)
    np.testing.assert_array_equal(three.mixture[0] * 16, [1 + 2 + 3] * 3)
    np.testing.assert_array_equal(three.references[0] * 16, [1, 2, 3])


def test_reproducing_the_paper_writes_four_figures_and_every_score(corpus, out):
    arguments = [str(corpus), "-o", str(out), "--iterations", "3"]
    result = CliRunner().invoke(reproduce_paper.main, arguments, catch_exceptions=False)
    assert (out / "scores.md").read_text() in result.output
    assert len(list(out.glob("figure*.png"))) == 4
    with (out / "scores.csv").open() as file:
        assert len(list(csv.DictReader(file))) == (2 + 3) * 2 * 2


def test_the_three_channel_experiment_scores_every_condition(tmp_path):
    pytest.importorskip("pyroomacoustics")
    from scripts.paper import three_channels

    for number, voice in enumerate(talkers(3)[1].T):
        write(tmp_path / f"voices/{number}.wav", voice)
    arguments = [*[str(tmp_path / "voices")] * 2, "--cases", "1", "--iterations", "2"]
    result = CliRunner().invoke(three_channels.main, arguments, catch_exceptions=False)
    rows = result.output.splitlines()[2:]
    assert [row.split(" of ")[1] for row in rows[:4]] == ["2 |"] * 4
    assert rows[-1].startswith("| All |")
    assert "nan" not in result.output


def test_the_quality_benchmark_scores_configs_beside_a_peer(corpus):
    arguments = [str(corpus), "-c", "fast", "--peer", "ssspy-fdica", "--peer-window", "128"]
    result = CliRunner().invoke(bench_quality.main, arguments, catch_exceptions=False)
    rows = [line.split("|")[1:-1] for line in result.output.splitlines()[2:]]
    assert [row[0].strip() for row in rows] == ["fast", "ssspy-fdica"]
    assert all(float(row[1]) > 2 for row in rows)


def test_the_fitted_odds_tell_talkers_from_a_stray_sound_and_true_turns_can_be_given(tmp_path):
    case = tmp_path / "stray/typing"
    make_live.write_case(case, alive(Plan(2, 3, seconds=30, stray="typing")))
    examples = fit_diarization.sources_in(case)
    assert sorted(is_stray for _, is_stray, _ in examples) == [False, False, True]
    (weights,) = fit_diarization.fitted(examples, [dict.fromkeys(STRAY, 0)])
    for facts, is_stray, _ in examples:
        assert (sum(weights[key] * facts[key] for key in STRAY) > 0) == is_stray
    figures, _ = bench_live.run(case, "--iterations 1", is_given=True)
    assert figures["labels"] == pytest.approx(0, abs=0.1)


def test_the_fitted_odds_join_the_clusters_of_one_person_and_no_others(tmp_path):
    make_live.write_case(case := tmp_path / "array/2", alive(Plan(2, 3, seconds=30)))
    examples = fit_diarization.pairs_in(case)
    assert {is_one for _, is_one, _ in examples} == {False, True}
    (weights,) = fit_diarization.fitted(examples, [dict.fromkeys(ONE_PLACE, 0)])
    for facts, is_one, _ in examples:
        assert (sum(weights[key] * facts[key] for key in ONE_PLACE) > 0) == is_one
