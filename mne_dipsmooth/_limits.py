"""The largest problem that is taken on."""

from ._options import Options


def check_size(n_times: int, n_points: int, n_channels: int, options: Options) -> None:
    """Refuse a problem that is too large, before anything is allocated for it."""
    if n_times * n_points * options.max_dipoles > 10**10:
        raise ValueError(
            f"{n_times} samples on {n_points} source points are too many. Crop the "
            "evoked with tmin and tmax, or decimate it."
        )
