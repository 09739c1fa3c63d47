"""Whether the innovations are what the filter believes them to be."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from rtrakf_ros.pipeline.quantities import TWIST
from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.verdict.accuracy import drifting_sensors, is_covered
from rtrakf_ros.replay.verdict.finding import BAD, CHECK, GOOD, NOTE, Finding
from rtrakf_ros.replay.wording import listed, number, percent

_FEWEST_SAMPLES = 10
_FAR_OFF = 5.0  # A mean NIS that makes the covariance useless.
_SHEDS_A_GUESS = 400  # Samples, from a guess that is thousands of times too large.
_MANY_SURPRISES = 0.03
_OF_A_BODY = ("planar", "inertial")
_CHECK_THE_PLANT = "Check the matrices, the control's sign and timing, and any offset."
_RICHER = {"random_walk": "constant_velocity", "constant_velocity": "constant_acceleration"}


def holds(metrics: Metrics) -> bool:
    """Tell whether every sensor passes both checks."""
    return all(c["nis_ok"] and c["white"] for c in metrics["consistency"]["adaptive"].values())


def findings(metrics: Metrics) -> Iterator[Finding]:
    """Yield what the NIS and the whiteness say. Truth that bears the filter out outranks them."""
    checks = metrics["consistency"]["adaptive"]
    checks = {name: own for name, own in checks.items() if own["samples"] >= _FEWEST_SAMPLES}
    doubt = NOTE if is_covered(metrics) else CHECK
    has_truth = metrics["errors"] or metrics["state_errors"]
    to_know = "" if has_truth else "Give --truth for one run, to check the covariance itself."

    def those(
        figure: str, test: Callable[[Metrics], bool], spell: Callable[[float], str] = number
    ) -> str:
        return listed([f"{spell(c[figure])} for {name}" for name, c in checks.items() if test(c)])

    if found := those("mean_nis", lambda c: c["nis_ok"]):
        what = "white, and as large" if holds(metrics) else "as large"
        yield Finding(GOOD, f"The innovations are {what} as predicted", f"Mean NIS is {found}.")
    if found := those("mean_nis", lambda c: not c["nis_ok"] and c["mean_nis"] > 1):
        yield Finding(
            BAD if max(check["mean_nis"] for check in checks.values()) > _FAR_OFF else CHECK,
            "The filter is overconfident",
            f"Mean NIS is {found}, where 1 is right.",
            "Let the filter learn any noise that is fixed, and check the model, units and frames.",
        )
    learns = any(block["structure"] != "fixed" for block in metrics["noise"].values())

    def is_starting(check: Metrics) -> bool:
        return learns and (check["nis_ok_later"] or check["samples"] < _SHEDS_A_GUESS)

    # Caution is safe. It wants a change only where it is fixed in the parameters, or extreme.
    extreme = any(check["mean_nis"] < 1 / _FAR_OFF for check in checks.values())
    caution = doubt if not learns or (extreme and metrics["model"] not in _OF_A_BODY) else NOTE
    if found := those("mean_nis", lambda c: _is_cautious(c) and is_starting(c)):
        yield Finding(
            caution,
            "The filter started too cautious",
            f"Mean NIS is {found}, where 1 is right. Much of the run went on unlearning a first "
            "guess that was far too large.",
            "Start from what was learned: give this run's tuned.yaml to --params or the node."
            if extreme or caution == CHECK
            else "",
        )
    if found := those("mean_nis", lambda c: _is_cautious(c) and not is_starting(c)):
        yield Finding(
            caution,
            "The filter is too cautious",
            f"Mean NIS is {found}, where 1 is right. That is safe, and usual where a sensor "
            "repeats itself, the robot often stands still, or noise is fixed or has a floor.",
            to_know,
        )
    if manoeuvres := [name for name in checks if _reads_a_rate(metrics, name)]:
        if uneven := [name for name in manoeuvres if not checks[name]["white"]]:
            yield Finding(
                NOTE,
                "The motion comes in manoeuvres",
                f"Successive innovations of {listed(uneven)} correlate, as they do whenever a "
                "robot speeds up or steers. The pose is their integral, and loses nothing by it.",
            )
        checks = {name: check for name, check in checks.items() if name not in manoeuvres}
    if found := those("surprises", lambda c: c["surprises"] > _MANY_SURPRISES, percent):
        yield Finding(
            doubt,
            "The error comes in bursts",
            f"The share of readings far beyond what was predicted is {found}. At those moments "
            "the covariance is too small.",
            to_know,
        )
    if found := those(
        "lasting_autocorrelation", lambda c: c["lasting"] and c["mean_nis"] > 1 / _FAR_OFF
    ):
        yield Finding(
            CHECK,
            "The model lags the motion, or a sensor drifts",
            f"Innovations 3 to 6 samples apart still correlate by {found}.",
            *_against_lag(metrics),
        )
    if found := those("autocorrelation", lambda c: _first_lag_fails(c, sign=1)):
        yield Finding(
            doubt,
            "The sensor's error is not white",
            f"Successive innovations correlate by {found}, as they do where a sensor smooths its "
            "output. R is then only the fast part of its error.",
            _CHECK_THE_PLANT if metrics["model"] == "matrices" and doubt == CHECK else to_know,
        )
    if found := those("autocorrelation", lambda c: _first_lag_fails(c, sign=-1)):
        yield Finding(
            CHECK,
            "The innovations alternate in sign",
            f"Successive ones correlate by {found}.",
            "Look for jitter in the stamps, readings that are sent twice, or a Q fixed too high.",
        )


def _reads_a_rate(metrics: Metrics, sensor: str) -> bool:
    fields = metrics["counts"]["sources"][sensor]["fields"]
    return metrics["model"] == "planar" and not {*fields}.isdisjoint(TWIST)


def _against_lag(metrics: Metrics) -> tuple[str, str]:
    if drifting_sensors(metrics):  # The advice on those names another model.
        return "", ""
    if metrics["model"] == "matrices":
        return _CHECK_THE_PLANT, ""
    if model := _RICHER.get(metrics["model"]):
        return "Try a richer model.", f"--set model={model}"
    return "Check each sensor's mount, bias and delay.", ""


def _is_cautious(check: Metrics) -> bool:
    return bool(not check["nis_ok"] and check["mean_nis"] < 1)


def _first_lag_fails(check: Metrics, sign: int) -> bool:
    return not (check["white"] or check["lasting"]) and sign * check["autocorrelation"] > 0
