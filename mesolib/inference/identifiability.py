"""Sets of parameters that no data could tell apart."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from mesolib.inference.parameters import Parameter
from mesolib.models.model import Model


def refuse_degenerate(model: Model, free: Sequence[Parameter], driven: NDArray) -> None:
    """Raise a ValueError, with names, if some change of `free` leaves every prediction as it is.

    `driven` says which input series are not zero. Predictions depend on the parameters only
    through `_invariants`, so such a change is a null vector of their Jacobian.
    """
    rng = np.random.default_rng(0)
    fields = {name: values.astype(complex) for name, values in model.fields().items()}
    for parameter in free:  # a generic point, since the template's values do not matter
        fields[parameter.field][parameter.at] = rng.uniform(0.5, 1)

    def derivative(parameter: Parameter) -> NDArray:
        nudged = fields[parameter.field].copy()
        nudged[parameter.at] += 1e-30j
        return _invariants(fields | {parameter.field: nudged}, driven).imag * 1e30

    jacobian = np.column_stack([derivative(parameter) for parameter in free])
    for parameter, column in zip(free, jacobian.T, strict=True):
        # A gain without its input is this recording's shortcoming, which the fit will report.
        if not column.any() and parameter.field not in ("R", "kernel"):
            raise ValueError(
                f"{parameter.name} has no effect, since it is multiplied by a J_theta, p, w or "
                "drive that is fixed at 0. Take it out of `free`, or free that parameter too."
            )
    used = np.flatnonzero(jacobian.any(axis=0))
    jacobian = jacobian[jacobian.any(axis=1)][:, used]
    if not used.size:
        return
    flat = null_space(jacobian / np.abs(jacobian).max(axis=1, keepdims=True), rcond=1e-11)
    if flat.size:
        names = [free[i].name for i in used[np.abs(flat).max(axis=1) > 1e-8]]
        mixing = "Drives with the same tau_drive can be mixed freely. "
        raise ValueError(
            f"No data can tell these parameters apart: {', '.join(names)}. The model depends only "
            "on p·w, R, J_theta, u_rest − u_r and any drive, each divided by delta_u, and on "
            "log c + (u_rest − u_th) / delta_u. "
            f"{mixing * all(name.startswith('drive') for name in names)}"
            f"Take {flat.shape[1]} of them out of `free`."
        )


def _invariants(fields: dict[str, NDArray], driven: NDArray) -> NDArray:
    delta_u, u_rest = fields["delta_u"], fields["u_rest"]
    coupling = fields["p"] * fields["w"]
    M = len(delta_u)
    combinations = [
        coupling / delta_u[:, None],
        driven[:M] * fields["R"] / delta_u,
        driven[M:] * fields.get("kernel", 0) / delta_u[:, None],
        fields["J_theta"].T / delta_u,
        (u_rest - fields["u_r"]) / delta_u,
        np.log(fields["c"]) + (u_rest - fields["u_th"]) / delta_u,
        fields["tau_m"],
        fields["tau_s"] * coupling.any(axis=0),
        fields["tau_theta"] * (fields["J_theta"] != 0),
    ]
    if "drive" in fields:
        drive, tau_drive = fields["drive"] / delta_u[:, None], fields["tau_drive"]
        alike = (drive[:, tau_drive.real == tau] for tau in np.unique(tau_drive.real))
        combinations += [tau_drive * drive.any(axis=0), *(part @ part.T for part in alike)]
    return np.concatenate([values.ravel() for values in combinations])
