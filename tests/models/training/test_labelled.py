"""Labels, simulated conditions and scores."""

from dataclasses import replace

import numpy as np
import pytest

from models.errors import TrainingError
from models.physics.array import Array, simulate
from models.physics.datasheet import Datasheet
from models.physics.faults import Bridge, Faults, Shade, Short
from models.physics.module import fit_module
from models.training.conditions import SimulatedFault, SizeRange
from models.training.curricula import CURRICULA
from models.training.examples import simulated
from models.training.labels import Vocabulary, label_of
from models.training.scores import ScoredExample, Scores
from models.training.simulation import Simulation

MODULE = fit_module(Datasheet(8.64, 37.68, 8.21, 30.51, 0.02, -0.36, 60, 3))
ARRAY = Array(MODULE, 3, 2)
AT_STC = Simulation(ARRAY, irradiance=SizeRange(1000, 1000), temperature=SizeRange(25, 25))


@pytest.mark.parametrize(
    ("label", "name", "kinds"),
    [
        (" Healthy ", "healthy", ()),
        ("Partial shading", "partial_shading", ("partial_shading",)),
        ("open-string + short_circuit", "short_circuit+open_string", ("short_circuit", "open_string")),
        ("low_current: Snow", "Snow", ("low_current",)),
        ("leaf", "leaf", ("partial_shading",)),
        ("0", "0", ()),
    ],
)
def test_a_label_is_read_and_written_back(label, name, kinds):
    found = Vocabulary(["leaf=partial_shading", "0=healthy"]).read(label)
    assert (found.name, found.kinds) == (name, kinds)
    assert Vocabulary().read(label_of(found)) == found


@pytest.mark.parametrize("label", ["healthy+open_string", "+", "shade:leaf", "low_current:\x1b[2J"])
def test_a_label_without_a_meaning_is_refused(label):
    with pytest.raises(TrainingError):
        Vocabulary().read(label)


def test_a_name_has_one_meaning():
    vocabulary = Vocabulary()
    vocabulary.read("low_current:dirt")
    with pytest.raises(TrainingError, match="reuses the name of 'low_current:dirt'"):
        vocabulary.read("partial_shading:dirt")


@pytest.mark.parametrize(
    ("text", "faults"),
    [
        ("short_circuit:modules=0.33", Faults(shorts=(Short(1 / 3),))),
        ("partial_shading:depth=0.5,strings=2", Faults(shades=(Shade(1, 0.5, 0), Shade(1, 0.5, 1)))),
        ("bypass_open:cells=1,depth=1", Faults(shades=(Shade(1 / 3, 1.0, cells=1, bypass_open=True),))),
        ("open_string:strings=1+shunt_resistance:ohms=1e+2", Faults(open_strings=1, shunt_ohms=100.0)),
        ("series_resistance:ohms=2+low_current:fraction=.3", Faults(series_ohms=2.0, current_loss=0.3)),
        ("line_line:modules=1,ohms=1", Faults(bridge=Bridge((0, 1), (1, 2), 1.0))),
    ],
)
def test_sizes_are_simulated_as_given(text, faults):
    (found,) = AT_STC.measurements(SimulatedFault.parse(text, ARRAY), 1, (0,))
    assert found.current == pytest.approx(simulate(ARRAY, 1000, 25, faults, points=100).current)


def test_a_range_of_whole_modules_gives_whole_modules():
    condition, rng = SimulatedFault.parse("short_circuit:modules=1..2", ARRAY), np.random.default_rng(0)
    assert {condition.draw(ARRAY, rng).shorts[0].modules for _ in range(30)} == {1, 2}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shading", 'did you mean "partial_shading"'),
        ("short_circuit:ohms=1", "takes modules, strings and name"),
        ("short_circuit:modules=3", "modules must be from 0.01 to 2.67"),
        ("low_current:fraction=nan", "fraction must be from"),
        ("series_resistance:ohms=3..1", "a range LOW..HIGH"),
        ("healthy+open_string", "joins no fault"),
        ("open_string+open_string", "given twice"),
        ("short_circuit:modules=2+partial_shading:modules=2", "does not fit this array"),
    ],
)
def test_an_impossible_condition_is_refused_with_its_cause(text, cause):
    with pytest.raises(TrainingError, match=cause):
        list(AT_STC.measurements(SimulatedFault.parse(text, ARRAY), 1, (0,)))


@pytest.mark.parametrize("layout", [(1, 1), (22, 1), (12, 8)])
@pytest.mark.parametrize("method", ["general", "vpmcd", "mpp-lda", "curve-pca"])
def test_every_layout_has_something_to_learn(layout, method):
    array, curriculum = Array(MODULE, *layout), CURRICULA[method]
    counts = [(condition, 2) for condition in curriculum.conditions(array)]
    found = list(simulated(curriculum.simulation(array, "curve"), counts, (0,), leave_out=lambda text: None))
    assert len({label for label, _ in found}) >= 2


def test_a_random_fault_costs_power_and_one_that_cannot_is_left_out():
    counts, remarks = [(SimulatedFault.parse("shunt_resistance", ARRAY), 20)], []
    assert max((m.voltage * m.current).max() for _, m in simulated(AT_STC, counts, (0,))) < 0.95 * 1503
    blind = replace(AT_STC, visible=lambda faulty, mended: False)
    assert list(simulated(blind, counts, (0,), leave_out=remarks.append)) == []
    assert remarks == ["shunt_resistance is left out: it hardly shows in this array."]


def test_scores_are_by_name_where_the_labels_have_names_and_else_by_kind():
    read = Vocabulary().read
    classes = [read(label) for label in ("healthy", "low_current:dirt", "low_current:snow")]
    answers = np.array([[0.02, 0.9, 0.08], [0.4, 0.25, 0.35], [0.02, 0.9, 0.08]])

    def scores(*labels):
        return Scores.of(
            [ScoredExample(read(label), classes, p) for label, p in zip(labels, answers, strict=True)]
        )

    named = scores("healthy", "snow", "snow")
    assert (named.confusion.tolist(), named.accuracy) == ([[0, 1, 0], [0, 0, 0], [1, 1, 0]], 0)
    by_kind = scores("healthy", "low_current", "low_current")
    assert by_kind.recall == {"healthy": 0, "low_current": 1}
    assert (by_kind.false_faults, by_kind.uncertain, by_kind.missed_faults) == (1, 1, 0)


def test_the_hint_for_another_word_for_healthy_names_no_fault():
    with pytest.raises(TrainingError, match='--class "Normal=healthy"'):
        Vocabulary().read("Normal")
