"""What the programs share: a pipeline that is fed numbers, and a score."""

import numpy as np

from rtrakf_ros.pipeline import Pipeline, Settings, load_parameter_file, write_parameter_file


def rms(errors):
    """Over the last three quarters."""
    errors = np.reshape(errors, (len(errors), -1))[len(errors) // 4 :]
    return float(np.sqrt(np.mean(np.sum(errors**2, axis=1))))


def filtered(parameters, sensors, samples, dt, truth, save=None, resume=None):
    """Feed samples of step, sensor and values. `truth` has the first states of each step."""
    for name, given in sensors.items():
        parameters = parameters | {f"sensors.{name}.{key}": v for key, v in given.items()}
    given = load_parameter_file(resume) if resume else parameters
    pipeline, outputs = Pipeline(Settings.from_parameters(given)), []
    period, start = round(dt * 1e9), 10**12
    for step, name, values in samples:
        stamp = start + step * period
        outputs += pipeline.push_sample(name, stamp, values, None, stamp)
    outputs += pipeline.flush()
    if save:
        write_parameter_file(save, pipeline.tuned_parameters())
    states = np.array([output.x[: truth.shape[1]] for output in outputs])
    return rms(states - truth[[round((output.stamp_ns - start) / period) for output in outputs]])
