"""statsmodels: the Kalman filter, which is exact for a linear process."""

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX
from task import polynomials


def fit(task):
    model = SARIMAX(task.y, order=(1, 0, 0), trend="c", measurement_error=True)
    intercept, decay, white, kick = model.fit(
        disp=False, maxiter=500, return_params=True, low_memory=True
    )
    rate = -np.log(decay) / task.dt
    drift = [rate * intercept / (1 - decay), -rate]
    return polynomials(drift, [rate * kick / (1 - decay**2)], sigma=np.sqrt(white))
