"""How an MCMC-SAEM iteration moves the frames: by gradient (Bône 2020) or by sampling (Bône 2018)."""

from dataclasses import replace

import numpy as np

from longshape.core.shapes import Array
from longshape.estimation.updates.population import FramePrior, FrameSpace, Whitening
from longshape.estimation.updates.state import State
from longshape.models.individuals import Units
from longshape.models.likelihood import Evaluation, Likelihood
from longshape.models.longitudinal import Model


class GradientSteps:
    """One preconditioned gradient step an iteration, shortened by the step size of the stochastic approximation.

    An instance serves one window of iterations, and updates `state` in place.
    """

    window, most_iterations, longest_burn_in, burn_in_rate, tolerance = 10, 200, 100, 0.3, 0.25

    def __init__(self, likelihood: Likelihood, state: State, units: Units, tempering: bool) -> None:
        self.likelihood, self.state, self.tempering = likelihood, state, tempering
        pairs = zip(self._spaces(), likelihood.regressors(state.model, units), strict=True)
        self._prepare([space.hessian(likelihood.observations, moments) for space, moments in pairs])
        self._history: list[list[Array]] = []

    def _prepare(self, hessians: list[Array]) -> None:
        self.whitenings = [Whitening(hessian) for hessian in hessians]

    def _spaces(self) -> list[FrameSpace]:
        model = self.state.model
        return [
            FrameSpace(*pair, model.deformation_width) for pair in zip(model.frames, self.state.priors, strict=True)
        ]

    def _trial(self, units: Units, steps: list[Array]) -> tuple[Model, list[FramePrior], Evaluation | None, float]:
        """Model, priors, misfit and energy after a step of each frame."""
        spaces = self._spaces()
        frames, priors = zip(*(space.moved(step) for space, step in zip(spaces, steps, strict=True)), strict=True)
        model = replace(self.state.model, frames=frames)
        try:
            misfit = self.likelihood.evaluate(model, units)
        except FloatingPointError:
            return model, list(priors), None, np.inf
        penalty = sum(space.penalty(*pair)[0] for space, *pair in zip(spaces, frames, priors, strict=True))
        return model, list(priors), misfit, float(np.nan_to_num(misfit.energy.sum() + penalty, nan=np.inf))

    def _gradients(self, model: Model, units: Units) -> tuple[Evaluation, float, list[Array]]:
        """The misfit, the energy and each frame's whitened gradient."""
        misfit = self.likelihood.evaluate(model, units, frames=True)
        energy, gradients = float(misfit.energy.sum()), []
        for index, (space, whitening) in enumerate(zip(self._spaces(), self.whitenings, strict=True)):
            penalty, by_step = space.penalty(model.frames[index], space.prior)
            energy += penalty
            gradients.append(whitening.pull(by_step + space.pull(misfit.by_frames[index])))
        return misfit, energy, gradients

    def step(self, units: Units, rate: float, rng: np.random.Generator) -> Evaluation:
        """Move the frames, and return the misfit of `units` afterwards."""
        state, (misfit, energy, gradients) = self.state, self._gradients(self.state.model, units)
        length, slope = state.memory.setdefault("step_length", np.ones(1)), sum(g @ g for g in gradients)
        directions = [-whitening.step(g) for whitening, g in zip(self.whitenings, gradients, strict=True)]
        for _ in range(3):
            size = rate * float(length[0])
            model, priors, moved, new_energy = self._trial(units, [size * direction for direction in directions])
            if state.phase == "burn-in" or new_energy > energy:  # towards the minimum of the parabola
                bend = 2 * (new_energy - energy + size * slope) / (size**2 * slope + 1e-300)
                length[0] = np.clip(1 / max(bend, 1e-9), max(length[0] / 4, 1e-3), min(1.5 * length[0], 1))
            if moved is not None and new_energy <= energy:
                state.model, state.priors, misfit = model, priors, moved
                break
        self._history.append(gradients)
        return misfit

    def remaining(self, units: Units) -> float:
        """The window's mean gradient, which no step size enters, over the tolerance."""
        return self._size([np.mean(gradients, axis=0) for gradients in zip(*self._history, strict=True)])

    def _size(self, gradients: list[Array]) -> float:
        """The Newton step of whitened gradients, in standard errors for each free number, over the tolerance."""
        left = []
        for space, whitening, gradient in zip(self._spaces(), self.whitenings, gradients, strict=True):
            flat = np.linalg.qr(whitening.measure(space.flat_steps()).T)[0]
            left.append(gradient - flat @ (gradient @ flat))
        return float(np.sqrt(np.mean(np.concatenate(left) ** 2))) / self.tolerance


class SampledSteps(GradientSteps):
    """The frames are latent variables, tightly Gaussian around their means, and sampled block by block.

    The template's proposals are smooth because its block is in the smooth basis of its prior. Each block's proposals
    have the shape of its Hessian's inverse, and a size that adapts to 30 % acceptance. Tempering starts at a
    temperature of 30, for these variables only.
    """

    window, most_iterations, longest_burn_in, burn_in_rate, tolerance = 50, 2000, 1500, 1.0, 1.5
    _HOT, _COOLED = 30.0, 300
    _SPREAD = 0.05  # of a block around its mean, in kernel widths

    def _prepare(self, hessians: list[Array]) -> None:
        memory, (self._space,) = self.state.memory, self._spaces()
        self._blocks = [(block, Whitening(hessians[0][block, block].copy())) for block in self._space.blocks()]
        memory.setdefault("block_scales", np.ones(len(self._blocks)))
        memory.setdefault("mean_offset", np.zeros(self._space.size))
        super()._prepare(hessians)

    def temperature(self) -> float:
        return (
            self._HOT ** float(np.clip(1.2 - 1.2 * self.state.iteration / self._COOLED, 0, 1))
            if self.tempering
            else 1.0
        )

    def step(self, units: Units, rate: float, rng: np.random.Generator) -> Evaluation:
        state, width = self.state, self.state.model.deformation_width
        scales, offset = state.memory["block_scales"], state.memory["mean_offset"]
        _, _, misfit, energy = self._trial(units, [np.zeros_like(offset)])
        for index, (block, shape) in enumerate(self._blocks):
            step, spread = np.zeros_like(offset), self._SPREAD * (10 if index == 0 else width)
            step[block] = scales[index] * shape.step(rng.normal(size=block.stop - block.start))
            model, priors, moved, new_energy = self._trial(units, [step])
            pull = (np.square(step - offset).sum() - np.square(offset).sum()) / (2 * spread**2)
            log_ratio = (energy - new_energy - pull) / self.temperature()
            scales[index] *= np.exp((np.exp(min(log_ratio, 0)) - 0.3) / (1 + state.iteration / 10) ** 0.51)
            if np.log(rng.random()) < log_ratio:
                state.model, state.priors, misfit, energy = model, priors, moved, new_energy
                offset -= step
        offset *= 1 - rate
        assert misfit is not None
        return misfit

    def remaining(self, units: Units) -> float:
        """The gradient at the mean frame, over the tolerance; a run that is still warm has not converged."""
        return max(self._size(self._gradients(mean_model(self.state), units)[2]), 2.0 * (self.temperature() > 1))


def mean_model(state: State) -> Model:
    """The state's model, with a sampled frame replaced by its mean."""
    if "mean_offset" not in state.memory:
        return state.model
    space = FrameSpace(state.model.frames[0], state.priors[0], state.model.deformation_width)
    return state.model.with_frame(0, space.moved(state.memory["mean_offset"])[0])


ALGORITHMS: dict[str, type[GradientSteps]] = {"bone2020": GradientSteps, "bone2018": SampledSteps}
