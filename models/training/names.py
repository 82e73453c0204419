"""The methods and classifiers by name, for the command line, which must not import them."""

from typing import Literal, TypeAlias

MethodName: TypeAlias = Literal[
    "general", "direct", "rp", "gadf", "key-parameters", "vpmcd", "mpp-pca", "mpp-lda", "curve-pca"
]
ClassifierName: TypeAlias = Literal["ann", "svm", "knn", "tree", "forest", "bayes"]

TUNED = ("direct", "rp", "gadf", "key-parameters")  # the methods that take a classifier
