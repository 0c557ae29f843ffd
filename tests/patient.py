"""A made-up recording on the head of ``sample_ecog``, and copies of its MRI."""

import shutil

import mne
import nibabel
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from mne_dipsmooth._heads.mri.folder import surface_to_scanner

SUBJECT = "sample_ecog"
NAME = "Quasimodo"
ELECTRODES = (
    "Fp1 Fp2 AF3 AF4 F9 F7 F3 Fz F4 F8 F10 FT9 FC5 FC1 FC2 FC6 FT10 T9 T7 C3 Cz C4 T8 "
    "T10 TP9 CP5 CP1 CP2 CP6 TP10 P9 P7 P3 Pz P4 P8 P10 O1 O2"
).split()
# From the subject's scanner RAS to that of the image in `write_t1`, in mm.
MOVE = np.eye(4)
MOVE[:3, :3] = Rotation.from_euler("xyz", (20, -12, 15), degrees=True).as_matrix()
MOVE[:3, 3] = (30, -45, 60)


def to_scanner(folder):
    return surface_to_scanner(nibabel.load(folder / "mri/T1.mgz"))


def write_t1(folder, path):
    """Save the T1 tilted, shifted and shaded, in other voxels, under a name."""
    image = nibabel.load(folder / "mri/T1.mgz")
    image = image.slicer[30:226, 20:240:2, 15:245]
    voxels = 7.0 * image.get_fdata() * np.linspace(0.7, 1.3, image.shape[2])
    noise = np.random.default_rng(0).normal(0, 20, (2, *voxels.shape))
    voxels = np.hypot(voxels + noise[0], noise[1]).astype(np.int16)
    moved = nibabel.Nifti1Image(voxels, MOVE @ image.affine)
    moved = moved.as_reoriented([[2, 1], [0, -1], [1, -1]])
    moved.header["descrip"] = moved.header["aux_file"] = NAME
    moved.header.extensions.append(nibabel.nifti1.Nifti1Extension(6, NAME.encode()))
    moved.to_filename(path)
    return path


def digitise(folder):
    """Return an info with electrodes measured to 1.5 mm, and the true transform."""
    rng = np.random.default_rng(1)
    skin = mne.read_surface(folder / "bem/outer_skin.surf")[0] / 1e3
    from_mni = np.linalg.inv(mne.read_talxfm(folder.name, folder.parent)["trans"])
    cap = mne.channels.make_standard_montage("fsaverage_1005").get_positions()
    places = [cap[x] for x in ("lpa", "nasion", "rpa")]
    places += [cap["ch_pos"][name] for name in ELECTRODES]
    places = skin[KDTree(skin).query(apply_trans(from_mni, places))[1]]
    lpa, nasion, rpa, *electrodes = places + rng.normal(0, 0.0015, places.shape)
    montage = mne.channels.make_dig_montage(
        dict(zip(ELECTRODES, electrodes, strict=True)),
        nasion,
        lpa,
        rpa,
        coord_frame="mri",
    )
    info = mne.create_info(ELECTRODES, 250.0, "eeg").set_montage(montage)
    to_head = mne.channels.compute_native_head_t(montage)
    return info, mne.transforms.invert_transform(to_head)


def simulate(folder, info, trans):
    """Return 16 spikes of the left temporal lobe, their times and place (RAS, mm).

    The field is MNE's own, with another skull than ours, at a point off the grid.
    """
    points = mne.read_surface(folder / "surf/lh.white")[0]
    to_mni = mne.read_talxfm(folder.name, folder.parent)
    mni = 1e3 * apply_trans(to_mni, points / 1e3)
    place = points[np.linalg.norm(mni - (-54, -18, -16), axis=1).argmin()]
    position = {"rr": place[None] / 1e3, "nn": np.array([[0.0, 0.0, 1.0]])}
    src = mne.setup_volume_source_space(pos=position)
    model = mne.make_bem_model(folder.name, 3, (0.3, 0.008, 0.3), folder.parent)
    fwd = mne.make_forward_solution(info, trans, src, mne.make_bem_solution(model))
    field = fwd["sol"]["data"] @ (400e-9 * np.array([-0.8, 0.3, -0.5]))
    times, peaks = np.arange(250 * 35) / 250, 2.0 + 2.04 * np.arange(16)
    course = np.exp(-0.5 * ((times - peaks[:, None]) / 0.012) ** 2).sum(axis=0)
    noise = np.random.default_rng(2).normal(0, 8e-6, (len(field), len(times)))
    return mne.io.RawArray(np.outer(field, course) + noise, info), peaks, place


def partial_copy(folder, target, *names):
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(folder / name, target / name)
    return target


def listing(folder):
    return {x: (x.stat().st_size, x.stat().st_mtime_ns) for x in folder.rglob("*")}
