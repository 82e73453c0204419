"""The classifiers that work in a plane: PCA with the nearest class centre, and LDA."""

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from models.features.curve_pca import POINTS
from models.training.stages import Affine, Classifier, Softmax, calibrated, principal_plane, standardised
from models.types import Floats

_JITTER = 1e-4  # of a standard deviation


def fit_nearest_centre(features: Floats, labels: np.ndarray) -> Classifier:
    plane = principal_plane(features)
    return _nearest(plane, plane(features), labels, np.eye(2))


def fit_curve_centres(features: Floats, labels: np.ndarray) -> Classifier:
    """Fit PCA to single points, and give a curve the class whose centre is nearest to their mean.

    A vote of the points would never be clear, for every curve ends in low current. Distance is in units of
    how a class's curves scatter, or else the light in which a class happened to be measured would decide.
    """
    of_point = principal_plane(features.reshape(len(features) * POINTS, -1))
    plane = Affine(np.tile(of_point.matrix, (POINTS, 1)) / POINTS, of_point.shift)
    places = plane(features)
    scatter = np.cov((places - _centres(places, labels)[labels]).T) + _JITTER**2 * np.eye(2)
    return _nearest(plane, places, labels, np.linalg.inv(scatter).astype(np.float64))


def fit_discriminant(features: Floats, labels: np.ndarray) -> Classifier:
    scaling = standardised(features)
    # Without any scatter inside the classes, as in one weather with no noise, LDA would find no axis at all.
    jitter = np.random.default_rng(0).normal(0, _JITTER, features.shape)
    lda = LinearDiscriminantAnalysis().fit(scaling(features) + jitter, labels)
    scores = scaling.then(Affine.scoring(lda.coef_.T, lda.intercept_))
    axes, principal = (
        scaling.then(Affine(lda.scalings_, -lda.xbar_ @ lda.scalings_)),
        principal_plane(features),
    )
    # Two classes have one discriminant axis; the first principal component completes the picture.
    plane = Affine(np.hstack([axes.matrix, principal.matrix]), np.hstack([axes.shift, principal.shift]))
    return Classifier((scores, Softmax()), plane.first(2), len(lda.classes_))


def _centres(places: Floats, labels: np.ndarray) -> Floats:
    return np.array([places[labels == label].mean(axis=0) for label in range(labels.max() + 1)])


def _nearest(plane: Affine, places: Floats, labels: np.ndarray, metric: Floats) -> Classifier:
    centres = _centres(places, labels)
    # Minus the squared distance, without the point's own square, which is the same for every class
    nearness = Affine(2 * metric @ centres.T, -(centres @ metric * centres).sum(axis=1))
    return Classifier((plane, nearness, calibrated(nearness(places), labels)), plane, len(centres))
