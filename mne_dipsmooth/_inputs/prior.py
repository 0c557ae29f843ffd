"""The public prior: the model's, with a constructor that reads MNE objects."""

from typing import Any, Self

import mne

from .._atlas.subject import find_forward_anatomy
from .._heads.forward.grey_matter import grey_matter_weights, is_in_fluid
from .._heads.forward.grid import make_grid
from .._model import prior
from .._utils.files import PathLike
from .._utils.mne_objects import check_types


class DipolePrior(prior.DipolePrior):
    __doc__ = prior.DipolePrior.__doc__

    @classmethod
    def from_subject(
        cls,
        fwd: mne.Forward,
        subject: str,
        subjects_dir: PathLike | None = None,
        **changes: Any,
    ) -> Self:
        """Make a prior that puts dipoles on the subject's grey matter.

        The volume forwards that this package builds carry such weights already.

        Parameters
        ----------
        fwd : instance of mne.Forward
            The forward solution that the prior is for.
        subject : str
            Its FreeSurfer subject, with ``mri/aparc+aseg.mgz`` or ``mri/aseg.mgz``.
        subjects_dir : path-like | None
            The subject's parent folder. None uses MNE's ``SUBJECTS_DIR``.
        **changes : dict
            Other parameters of :class:`DipolePrior`.

        Returns
        -------
        prior : instance of DipolePrior
            Its ``location`` is 1 in the cortex, hippocampus and amygdala, small in
            the deep nuclei, brainstem and cerebellum, and falls with the distance
            from them. It is 0 where the T1 shows a body of fluid, such as a cavity.
        """
        check_types(fwd=fwd)
        anatomy = find_forward_anatomy(fwd, subject, subjects_dir)
        if (grey := anatomy.grey_matter) is None:
            raise anatomy.no_segmentation()
        positions = make_grid(fwd).mri_positions
        weights = grey_matter_weights(grey, positions)
        return cls(
            location=weights * ~is_in_fluid(positions, anatomy.folder), **changes
        )
