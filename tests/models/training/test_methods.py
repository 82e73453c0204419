"""A small seeded form of every method, from examples to verdicts."""

from dataclasses import replace
from functools import cache
from typing import get_args

import numpy as np
import pytest
from onnx.reference import ReferenceEvaluator
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from benchmarks.correction import LI_ARRAY as ARRAY
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.onnx_model import Model, ModelError
from models.errors import TrainingError
from models.training import trainer
from models.training.centres import fit_discriminant, fit_nearest_centre
from models.training.conditions import SimulatedFault, SizeRange
from models.training.examples import Examples, Screener, simulated
from models.training.job import TrainingJob
from models.training.names import TUNED, ClassifierName, MethodName
from models.training.simulation import Simulation
from models.training.stages import Classifier, calibrated, principal_components, principal_plane
from models.training.svm import Margins
from models.training.tuning import _tuning_rows
from models.training.vpmcd import fit_vpmcd

SIMULATION = Simulation(
    ARRAY,
    irradiance=SizeRange(800, 900),
    temperature=SizeRange(40, 50),
    points=60,
    noise=0.001,
    irradiance_error=0.005,
)
# Every method can tell these apart: one lowers the voltage, and one the current.
FAULTS = ("healthy", "open_string:strings=1", "partial_shading:modules=1,strings=2,depth=0.6..0.65,name=tree")
CLASSIFIERS = get_args(ClassifierName)
CASES = [
    *((method, "ann") for method in get_args(MethodName) if method not in TUNED),
    *((method, "svm") for method in TUNED if method != "direct"),
    *(("direct", classifier) for classifier in CLASSIFIERS),
]


@cache
def labelled(seed, faults=FAULTS):
    return list(simulated(SIMULATION, [(SimulatedFault.parse(text, ARRAY), 20) for text in faults], (seed,)))


def examples(method, seed, faults=FAULTS):
    return Examples.of(method, Screener(ARRAY, 200).observations(labelled(seed, faults)))


@pytest.mark.parametrize("faults", [FAULTS, FAULTS[::2]], ids=["three classes", "two classes"])
@pytest.mark.parametrize(("method", "classifier"), CASES)
def test_the_file_agrees_with_its_trainer_and_gives_verdicts(tmp_path, method, classifier, faults):
    trained, path = trainer.fit(method, examples(method, 1, faults), classifier), tmp_path / "model.onnx"
    trained.write(path, ARRAY, {})
    unseen = examples(method, 2, faults)
    # Blends of two classes lie on the boundaries, where a difference would show.
    shares = np.linspace(0, 1, len(unseen.labels))[:, None]
    rows = np.vstack([unseen.features, shares * unseen.features + (1 - shares) * unseen.features[::-1]])
    probabilities, plane = Model(path, ARRAY).run(rows)
    assert probabilities == pytest.approx(trained.predictor.probabilities(rows), abs=1e-3)
    assert plane.shape == (len(rows), 2)
    assert trained.scores(unseen).accuracy >= 0.95
    for label, measurement in labelled(2, faults)[::20]:
        diagnosis = Diagnoser(ARRAY, model=path).diagnose(measurement)
        assert diagnosis.status == ("healthy" if label.healthy else "fault")
        own_name = "tree" if label.name == "tree" else None
        assert [(f.kind, f.label) for f in diagnosis.faults] == [(kind, own_name) for kind in label.kinds]


@pytest.mark.parametrize("method", ["mpp-pca", "mpp-lda"])
def test_the_mpp_methods_judge_operating_points_with_no_sensor(tmp_path, method):
    path = tmp_path / "model.onnx"
    TrainingJob(ARRAY, method).from_simulation(path, "operating_point", count=60)
    points = replace(SIMULATION, source="operating_point")
    for text, status in (("healthy", "healthy"), ("short_circuit:modules=2", "fault")):
        for point in points.measurements(SimulatedFault.parse(text, ARRAY), 3, (0,)):
            blind = replace(point, irradiance=None, temperature=None)
            assert Diagnoser(ARRAY, model=path).diagnose(blind).status == status


@pytest.mark.parametrize(("source", "method"), [("curve", "general"), ("operating_point", "general-point")])
def test_the_general_method_is_specialised_with_the_shipped_examples(tmp_path, source, method):
    path = tmp_path / "model.onnx"
    TrainingJob(ARRAY, "general").from_simulation(path, source, count=24)
    assert Model(path).card.method == method
    healthy = next(
        replace(SIMULATION, source=source).measurements(SimulatedFault.parse("healthy", ARRAY), 1, (0,))
    )
    assert Diagnoser(ARRAY, model=path).diagnose(healthy).status == "healthy"
    with pytest.raises(ModelError, match="strings was 2 and is 3"):
        Diagnoser(replace(ARRAY, strings=3), model=path)


@pytest.mark.parametrize("classifier", ["ann", "tree"])
def test_a_seed_gives_the_same_file(tmp_path, classifier):
    for name in "ab":
        trainer.fit("direct", examples("direct", 1), classifier, seed=5).write(tmp_path / name, ARRAY, {})
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def clouds(classes, width=3, spread=1.0):
    rng, labels = np.random.default_rng(0), np.repeat(np.arange(classes), 60)
    return rng.normal(0, 1.5, (classes, width))[labels] + rng.normal(0, spread, (len(labels), width)), labels


@pytest.mark.parametrize("classes", [2, 4])
def test_the_plane_methods_decide_as_scikit_learn_does(classes):
    rows, labels = clouds(classes)
    peers = {
        fit_nearest_centre: make_pipeline(StandardScaler(), PCA(2), NearestCentroid()),
        fit_discriminant: LinearDiscriminantAnalysis(),
    }
    for fit, peer in peers.items():
        assert (
            fit(rows, labels).probabilities(rows).argmax(axis=1) == peer.fit(rows, labels).predict(rows)
        ).all()


@pytest.mark.parametrize("classes", [2, 5])
@pytest.mark.parametrize("kernel", ["rbf", "poly"])
def test_a_class_that_wins_every_duel_is_the_machines_own_answer(classes, kernel):
    rows, labels = clouds(classes)
    machine = SVC(kernel=kernel, gamma=0.3, coef0=1.0, decision_function_shape="ovo").fit(rows, labels)
    margins = Margins(machine)(rows)
    graph = Classifier((Margins(machine),), principal_plane(rows), classes).to_onnx()
    assert ReferenceEvaluator(graph).run(None, {"features": rows})[0] == pytest.approx(margins, abs=1e-8)
    outright = margins.max(axis=1) > 0
    assert outright.mean() > 0.95
    assert (margins.argmax(axis=1) == machine.predict(rows))[outright].all()


def test_probabilities_are_decisive_only_where_classes_are_apart():
    for spread, low, high in ((0.05, 0.99, 1.0), (30.0, 0.5, 0.62)):
        rows, labels = clouds(2, spread=spread)
        assert low <= fit_nearest_centre(rows, labels).probabilities(rows).max(axis=1).mean() <= high
    scores = np.random.default_rng(1).normal(size=(200, 2))
    assert calibrated(scores, scores.argmin(axis=1))(scores).max() < 0.51


def test_vpmcd_tells_classes_by_how_their_features_relate():
    x = np.tile(np.linspace(-1, 1, 50), 2)
    labels = np.repeat([0, 1], 50)
    rows = np.column_stack([x, np.where(labels, 1 - x**2, x**2), np.ones(100)])  # one constant: singular
    assert (fit_vpmcd(rows, labels, bounded=False).probabilities(rows).argmax(axis=1) == labels).all()


def test_vpmcd_does_not_follow_a_regression_beyond_its_class():
    x = np.concatenate([np.linspace(0.3, 0.7, 50), np.linspace(0.95, 1.05, 50)])
    labels = np.repeat([0, 1], 50)
    rows = x[:, None] + np.random.default_rng(0).normal(0, 0.002, (100, 3))
    plain, bounded = (fit_vpmcd(rows, labels, b).probabilities(rows).argmax(axis=1) for b in (False, True))
    assert (bounded == labels).all()
    assert (plain != labels).any()


def test_pca_keeps_as_many_components_as_scikit_learn():
    rows = np.random.default_rng(0).normal(size=(400, 300)) * 0.93 ** np.arange(300)
    assert principal_components(rows, 0.98)[1] == PCA(0.98).fit(rows).n_components_


def test_cross_validation_gets_one_copy_of_each_curve():
    curves = np.repeat(np.arange(20), 5)
    assert sorted(curves[_tuning_rows(curves % 2, curves)]) == list(range(20))


def test_examples_that_are_all_alike_are_refused():
    alike = examples("mpp-pca", 1)
    with pytest.raises(TrainingError, match="look the same"):
        trainer.fit("mpp-pca", replace(alike, features=np.ones_like(alike.features)))
