"""The fit of a joint model to a bounded sample, in folds, so that each row has a model that never saw it."""

from dataclasses import replace

import numpy as np

from ...numerics.arcsinh import ArcsinhTransform
from ...numerics.completed import Completed
from ...numerics.linalg import mean_and_scatter
from ...numerics.matrix import Matrix
from ...numerics.subsampling import draw_folds, mean_one
from ...numerics.threads import parallel_map
from .em import EM
from .gaussian import IncompleteDesign
from .mixture import GaussianMixture, first_mixture
from .model import JointModel, known_design

_FOLDS = 3
_SAMPLE_ROWS = 12_000
_RARE_ROWS = 1500  # of a column that is seldom observed, which the sample holds whatever its size
_MIXED_FEATURES = 24
_MIXED_ROWS = 10  # for each feature, under which a mixture is no better than one Gaussian
_KINDS = ((True, 50), (False, 120))  # for each fold: whether a mixture is warped, and the table's rows for a component
_ONE_KIND_ABOVE = 30_000  # rows
_MOST_COMPONENTS = 12, 64
_COMPONENT_ROWS = (
    2_000_000  # their product: every row is scored under every component, and a long table has other models
)
_STEPS = 8  # without a fold
_LAST_STEPS = 3  # on all rows
_FLOORS = 1e-3, 0.1  # of a component's variance in a number, and in an indicator
_WATCHED_ROWS = 1000


class JointModelFit:
    def __init__(
        self,
        table: Matrix,
        row_weights: np.ndarray | None,
        columns: np.ndarray,
        flexible: bool,
        seed: int,
        sharers: int = 1,
    ) -> None:
        """`sharers` is how many such models the table has, which share the work that its mixtures may take."""
        rng, layout = np.random.default_rng(seed), table.layout
        self.folds = np.resize(draw_folds(min(len(table), 100_003), _FOLDS, rng).astype(np.int8), len(table))
        if table.blocks is not None:
            self.folds = table.folds(np.arange(len(table)), _FOLDS, rng)
        self.rows, self.weights = _sample(table.holes, columns, row_weights, rng)
        features, folds = layout.features(columns), self.folds[self.rows]
        self.design, self.holes = known_design(table.take(self.rows), features)
        self._em = EM(self.design, self.holes, self.weights, folds, layout.column_of_feature[features])
        self._em.settle()
        self.joint = JointModel(layout.levels, columns, self._em.gaussian(), self._em.penalty)
        self._by_fold: list[list[GaussianMixture]] = [[] for _ in range(_FOLDS)]
        if flexible and self.holes.any() and len(mixed := self._mixed_features()) > 1:
            self.joint.mixed = mixed
            self._fit_mixtures(_KINDS[: 1 if len(table) * sharers > _ONE_KIND_ABOVE else None], seed, sharers)
        self._split()

    def step(self) -> float:
        """One more step of the Gaussian's EM. Returns the median move of its fills."""
        before = self._watched()
        self._em.step()
        self.joint = replace(self.joint, gaussian=self._em.gaussian())
        self._split()
        return float(np.median(np.abs(self._watched() - before))) if len(before) else 0.0

    def held_out(self, part: Matrix, rows: np.ndarray, column: int, hidden: np.ndarray) -> Completed:
        """`JointModel.without`, by the models that never saw them, for a `part` that is these rows of the table."""
        members = [own for fold in range(_FOLDS) if len(own := np.flatnonzero(self.folds[rows] == fold))]

        def complete(own: np.ndarray) -> Completed:
            return self.parts[self.folds[rows[own[0]]]].complete_without(part.take(own), column, hidden[own])

        pieces = parallel_map(complete, members, worthwhile=bool(self.joint.mixtures) or hidden.size > 50_000)
        order = np.argsort(np.concatenate(members))

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(piece, name).T for piece in pieces], axis=-1).take(order, axis=-1).T

        values = joined("values")
        one_hot = joined("one_hot") if len(part.layout.categories) else values
        about = joined("joint_mean"), joined("conditional_sd"), part
        return Completed(values, joined("holes"), part.layout, one_hot, *about, blocks=part.blocks)

    def standardised_residuals(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`Gaussian.surprises` of some rows, by the models that never saw them, and those rows' weights."""
        folds, every = self.folds[self.rows], 1 + len(self.rows) // (2 * _WATCHED_ROWS)
        members = [np.flatnonzero(folds == fold)[::every] for fold in range(_FOLDS)]
        found = [
            part.gaussian.standardised_residuals(IncompleteDesign.of(self.design[rows], self.holes[rows]), features)
            for part, rows in zip(self.parts, members, strict=True)
        ]
        misses, doubts = np.concatenate(found, axis=1)
        return misses, doubts, self.weights[np.concatenate(members)]

    def _split(self) -> None:
        self.parts = [
            replace(self.joint, gaussian=self._em.gaussian(fold), mixtures=mixtures)
            for fold, mixtures in enumerate(self._by_fold)
        ]

    def _watched(self) -> np.ndarray:
        rows = np.flatnonzero(self.holes.any(axis=1))
        rows = rows[:: 1 + len(rows) // _WATCHED_ROWS]
        self.joint.gaussian.complete(holed := IncompleteDesign.of(self.design[rows], self.holes[rows]))
        return holed.design[self.holes[rows]]

    def _mixed_features(self) -> np.ndarray:
        """Whole columns: the incomplete numbers, then those that say most about them. None if they do not fit in."""
        layout, scatter = self.joint.layout, mean_and_scatter(self._em.gram)[1]
        owners, spread = (
            layout.column_of_feature[self.joint.features],
            np.sqrt(np.maximum(scatter.diagonal(), 0)) + 1e-6,
        )
        incomplete, room = self.holes.any(axis=0), min(_MIXED_FEATURES, len(self.rows) // _MIXED_ROWS)
        wanted = incomplete & (layout.levels[owners] == 0)
        if not 0 < wanted.sum() <= room:
            return np.empty(0, dtype=int)
        ties = np.abs(scatter[wanted] / spread[wanted, None] / spread).max(axis=0) + wanted
        chosen: list[int] = []
        for column in dict.fromkeys(owners[np.argsort(-ties.round(9), kind="stable")].tolist()):
            if layout.widths[column] <= min(room - len(chosen), 8):
                chosen += np.flatnonzero(owners == column).tolist()
        return np.sort(chosen)

    def _fit_mixtures(self, kinds: tuple[tuple[bool, int], ...], seed: int, sharers: int) -> None:
        joint = self.joint
        joint.gaussian.complete(holed := IncompleteDesign.of(self.design.copy(order="F"), self.holes))
        design, holes = np.ascontiguousarray(holed.design[:, joint.mixed]), self.holes[:, joint.mixed]
        nominal = joint.levels[joint.layout.column_of_feature[joint.features[joint.mixed]]] > 0
        warp, floors = ArcsinhTransform.of(design, holes, nominal), np.take(_FLOORS, nominal.astype(int))
        most = np.clip(_COMPONENT_ROWS // (len(self.folds) * sharers**2), *_MOST_COMPONENTS)

        def fit(index: int) -> tuple[GaussianMixture, GaussianMixture]:
            fold, (warped, size) = index // len(kinds), kinds[index % len(kinds)]
            rows, rng = self.folds[self.rows] != fold, np.random.default_rng([seed, index])
            cells, gone, weights = design[rows], holes[rows], mean_one(self.weights[rows])
            count = int(np.clip(len(design) // size, 2, most))
            mixture = first_mixture(cells, weights, floors, count, warp if warped else None, rng)
            for _ in range(_STEPS):
                mixture = mixture.stepped(cells, gone, weights, floors)
            final = mixture
            for _ in range(_LAST_STEPS):
                final = final.stepped(design, holes, self.weights, floors)
            return mixture, final

        fitted = parallel_map(fit, range(_FOLDS * len(kinds)), worthwhile=len(design) > 500)
        for index, (mixture, final) in enumerate(fitted):
            self._by_fold[index // len(kinds)].append(mixture)
            joint.mixtures.append(final)


def _sample(
    holes: np.ndarray, columns: np.ndarray, row_weights: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and weights under which they stand for the table."""
    rows = np.arange(len(holes)) if row_weights is None else np.flatnonzero(row_weights)
    weights = np.ones(len(rows)) if row_weights is None else row_weights[rows]
    if len(rows) > _SAMPLE_ROWS:
        usual = _SAMPLE_ROWS / len(rows)
        chances = np.full(len(holes), usual)
        for column in columns:
            n_observed = len(holes) - int(np.count_nonzero(holes[:, column]))
            if (needed := _RARE_ROWS / max(n_observed, 1)) > usual:
                np.maximum(chances, min(needed, 1.0), out=chances, where=~holes[:, column])
        kept = np.flatnonzero(rng.random(len(rows)) < chances[rows])
        rows, weights = rows[kept], weights[kept] / chances[rows[kept]]
    return rows, mean_one(weights)
