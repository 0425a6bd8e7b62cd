"""Small models whose right results are known without an identifier."""

from types import SimpleNamespace

import numpy as np


class Hold:
    """Forecasts the last output for ever, with only the calls that `replay` must have."""

    horizon = 3
    ready = True

    def update(self, u, y):
        self.last = np.array(y)

    def predict(self, u_future):
        return np.repeat(self.last[:, None], u_future.shape[1], axis=1)


class Observer:
    """Knows a plant's matrices, and corrects its state by `gain` times the innovation.

    It distrusts readings that miss the forecast by more than `limit`.
    """

    horizon = 3

    def __init__(self, plant, *, gain=0.0, limit=np.inf, warm_up=10, noise=1.0):
        self.plant, self.gain, self.limit = plant, gain, limit
        self.warm_up, self.noise = warm_up, noise
        self.samples = self.learned = 0
        self.restarts = []
        self.state = np.zeros_like(plant.state)

    @property
    def ready(self):
        return self.samples >= self.warm_up

    def restart(self):
        self.restarts.append(self.samples)
        self.state = np.zeros_like(self.state)

    def update(self, u, y, learn=True):
        u = np.nan_to_num(u)
        a, b, c, d = self.plant.matrices(self.samples * self.plant.dt)
        innovation = y - c @ self.state - d @ u
        fault = ~(np.abs(innovation) <= self.limit)
        correction = np.broadcast_to(self.gain, c.T.shape) @ np.where(fault, 0, innovation)
        self.state = a @ self.state + b @ u + correction
        self.samples += 1
        self.learned += learn
        reason = tuple("spike" if flag else "" for flag in fault)
        return SimpleNamespace(innovation=innovation, fault=fault, reason=reason)

    def predict(self, u_future):
        state, outputs = self.state, []
        for step, u in enumerate(u_future.T):
            a, b, c, d = self.plant.matrices((self.samples + step) * self.plant.dt)
            outputs.append(c @ state + d @ u)
            state = a @ state + b @ u
        outputs = np.transpose(outputs)
        return SimpleNamespace(outputs=outputs, std=np.full_like(outputs, self.noise))

    def realization(self):
        a, b, c, d = self.plant.matrices((self.samples - 1) * self.plant.dt)
        return SimpleNamespace(A=a, B=b, C=c, D=d, state=self.state, process_noise=np.eye(len(a)))
