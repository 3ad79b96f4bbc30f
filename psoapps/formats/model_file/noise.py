"""The `noise` and `loss` of a model file: how each column's measurements scatter."""

from psoapps.core.errors import unknown
from psoapps.formats.model_file.document import ModelFile
from psoapps.inference.noise import NOISE_MODELS, Noise
from psoapps.inputs.entry import Entry

_KEYS = ("type", "sd", "below", "above", "censored")
_LOSSES = {"sse": "normal", "log-sse": "lognormal"}


def read_loss(file: ModelFile) -> str | None:
    """The sum of squares that replaces the likelihood, if there is one."""
    if "loss" not in file.keys:
        return None
    loss = file.keys["loss"].one_of(*_LOSSES)
    if "noise" in file.keys:
        raise file.keys["noise"].error(
            f"`loss: {loss}` is a plain sum of squares, which has no `noise`. Remove one of them."
        )
    return loss


def read_noise(file: ModelFile) -> dict[str, Noise]:
    """For each column that could be observed. One entry alone, as `noise: poisson`, serves all."""
    entry, names = file.keys.get("noise"), file.observed
    if loss := read_loss(file):
        return dict.fromkeys(names, Noise(NOISE_MODELS[_LOSSES[loss]]))
    if entry is None:
        return dict.fromkeys(names, Noise())
    if not (own := noise_by_column(file)):
        return dict.fromkeys(names, _one(entry))
    for name, each in own.items():
        if name not in names:
            raise each.error(
                f"{unknown('observed column', name, names)} Write `noise: {{COLUMN: TYPE}}`."
            )
    return dict.fromkeys(names, Noise()) | {name: _one(each) for name, each in own.items()}


def noise_by_column(file: ModelFile) -> dict[str, Entry]:
    """Empty if one entry serves all columns."""
    entry = file.keys.get("noise")
    if entry is None or isinstance(entry.value, str):
        return {}
    for_all = entry.mapping().keys() <= set(_KEYS).difference(file.observed)
    return {} if for_all else entry.mapping()


def _one(entry: Entry) -> Noise:
    keys = {"type": entry} if isinstance(entry.value, str) else dict(entry.mapping(_KEYS))
    kind = keys.pop("type", Entry("normal", ""))
    if kind.text() not in NOISE_MODELS:
        raise kind.error(unknown("noise type", kind.text(), NOISE_MODELS))
    model = NOISE_MODELS[kind.text()]
    if "sd" in keys and not model.accepts_sd:
        raise keys["sd"].error(f"{model.name} noise sets its own spread. Remove `sd`.")
    if "above" in keys and model.counts:
        raise keys["above"].error("counts can only be censored from below. Remove `above`.")
    return Noise(model, **keys)
