import json
from dataclasses import replace

import numpy as np
import onnx
import pytest

from models.diagnosis import card as cards
from models.diagnosis.card import CARD_KEY, describe
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.onnx_model import TRAINED, Model, ModelError, shipped
from models.diagnosis.screening import screen
from models.features import methods
from models.training.catalogue import any_array
from models.training.network import fit_network
from models.training.recipes import RECIPES
from models.training.shipped import rebuild
from models.training.stages import write_model
from tests.support.arrays import array_of, point_of, sweep_of

ARRAY = array_of(3, 2)
CURVE = TRAINED / "curve.onnx"


def rewritten(path, graph=None, **changes):
    write_model(graph or onnx.load(CURVE), replace(shipped("curve").card, **changes), path)
    return path


@pytest.mark.parametrize("name", RECIPES)
def test_a_shipped_model_carries_the_card_that_lies_beside_it(name):
    card = shipped(name).card
    assert json.loads(card.to_json()) == json.loads((TRAINED / f"{name}.json").read_text())
    assert card.training["rows"] >= RECIPES[name].rows
    assert set(card.classes) == set(RECIPES[name].classes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"feature_version": 99}, "version 99 of the general features"),
        ({"method": "tea-leaves"}, "'tea-leaves' is unknown"),
        ({"classes": shipped("curve").card.classes[:3]}, "does not match its 3 classes"),
        ({"array": describe(array_of(4, 2))}, "another array .modules_per_string was 4 and is 3"),
    ],
)
def test_a_mismatched_model_is_refused(tmp_path, changes, cause):
    with pytest.raises(ModelError, match=f"own.onnx.*{cause}"):
        Diagnoser(ARRAY, model=rewritten(tmp_path / "own.onnx", **changes))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:1000], "damaged or is no ONNX file"),
        (lambda data: b"", "damaged or is no ONNX file"),
        (lambda data: data[:99_999] + bytes([data[99_999] ^ 1]) + data[100_000:], "checksum"),
        (lambda data: data.replace(CARD_KEY.encode(), b"x" * len(CARD_KEY)), "no ivwatch model card"),
        (lambda data: data.replace(b'"format": 1', b'"format": 7'), "format 7"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, damage, cause):
    (tmp_path / "own.onnx").write_bytes(damage(CURVE.read_bytes()))
    with pytest.raises(ModelError, match=cause):
        Model(tmp_path / "own.onnx")


def test_a_second_card_format_loads_beside_the_first(tmp_path, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(cards, "FORMAT", 2)
        path = rewritten(tmp_path / "own.onnx")
    with pytest.raises(ModelError, match="format 2, and this ivwatch reads 1: upgrade"):
        Model(path)
    monkeypatch.setitem(cards.READERS, 2, lambda stored: cards.READERS[1](stored | {"training": {"seed": 2}}))
    assert Model(path).card.training == {"seed": 2}
    assert Model(CURVE).card == shipped("curve").card


def test_each_model_gets_the_version_of_the_features_that_it_was_trained_on(tmp_path, monkeypatch):
    first = methods.METHODS["general"]
    second = replace(first, version=2, features=lambda observation: -first.features(observation))
    monkeypatch.setattr(methods, "ALL_VERSIONS", [*methods.ALL_VERSIONS, second])
    observation = screen(ARRAY, sweep_of(ARRAY), 200).observation
    features = first.features(observation)[None]
    for path, rows in ((CURVE, features), (rewritten(tmp_path / "own.onnx", feature_version=2), -features)):
        assert Model(path).classify(observation).probabilities == pytest.approx(Model(CURVE).run(rows)[0][0])
    with pytest.raises(ModelError, match="version 3 of the general features, and this ivwatch reads 1 and 2"):
        Model(rewritten(tmp_path / "own.onnx", feature_version=3))


def test_a_missing_model_is_refused(tmp_path):
    with pytest.raises(ModelError, match="No such file"):
        Model(tmp_path / "absent.onnx")


def test_a_nan_on_either_side_of_the_model_never_becomes_a_class(tmp_path):
    observation = screen(ARRAY, sweep_of(ARRAY), 200).observation
    assert (
        shipped("curve").classify(
            replace(observation, raw_deviation=observation.raw_deviation + np.r_[[0] * 67, np.nan])
        )
        is None
    )
    graph = onnx.load(CURVE)
    bias = next(
        tensor for tensor in graph.graph.initializer if tensor.dims == [len(shipped("curve").card.classes)]
    )
    bias.raw_data = np.full(bias.dims[0], np.nan, np.float32).tobytes()
    found = Diagnoser(ARRAY, model=rewritten(tmp_path / "own.onnx", graph)).diagnose(sweep_of(ARRAY))
    assert (found.status, found.reason) == ("inconclusive", "uncertain")


def test_the_exported_network_agrees_with_its_trainer(tmp_path):
    recipe = RECIPES["curve"]
    features, labels = recipe.draw(lambda rng: any_array([ARRAY.module], rng), 500, (1,))
    network = fit_network(
        features, labels, shape_features=recipe.shape_features, layers=(16,), epochs=8, seed=0
    )
    classes = tuple(list(recipe.classes)[n] for n in np.unique(labels))
    model = Model(rewritten(tmp_path / "own.onnx", network.to_onnx(), classes=classes))
    assert model.run(features)[0] == pytest.approx(network.probabilities(features), abs=1e-4)


def test_rebuilding_is_seeded(tmp_path):
    files = []
    for _ in range(2):
        rebuild("point", tmp_path, seed=3, share=0.004)
        files.append((tmp_path / "point.onnx").read_bytes())
    assert files[0] == files[1]
    assert Diagnoser(ARRAY, model=tmp_path / "point.onnx").diagnose(point_of(ARRAY)).measured
