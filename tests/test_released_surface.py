"""What a program written against the last release may rely on.

``data/released-surface.json`` lists facts about the release, by topic. Each must still
be true: an addition passes, and a loss fails. Only public entry points are used. After
a release, run this file as a script to add its facts to the list.
"""

import argparse
import ast
import dataclasses
import inspect
import json
import os
import re
import shutil
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest

import mne_dipsmooth
from mne_dipsmooth import datasets, simulation

RELEASED = Path(__file__).parent / "data" / "released-surface.json"
PROTOCOLS = {"__getitem__", "__iter__", "__len__"}


def command(*arguments):
    (script,) = entry_points(group="console_scripts", name="mne-dipsmooth")
    return script.load()([str(argument) for argument in arguments])


def arguments_of(function):
    """A positional argument has its place, and one that takes a keyword has ``=``."""
    facts, required = [], []
    parameters = inspect.signature(function).parameters.values()
    for place, x in enumerate(x for x in parameters if x.name != "self"):
        if x.kind in (x.VAR_POSITIONAL, x.VAR_KEYWORD):
            facts.append("*" if x.kind is x.VAR_POSITIONAL else "**")
            continue
        if x.kind is not x.KEYWORD_ONLY:
            facts.append(f"{place}: {x.name}")
        if x.kind is not x.POSITIONAL_ONLY:
            facts.append(f"{x.name}=")
        if x.default is x.empty:
            required.append(x.name)
        elif isinstance(x.default, float):  # a computed one may differ in its last bit
            facts.append(f"{x.name}={x.default:.10g}")
        else:
            facts.append(f"{x.name}={x.default!r}")
    return [*facts, needs(required)]


def needs(names):
    """A new required argument breaks old calls, so the whole list is one fact."""
    return f"needs ({', '.join(names)})"


def members_of(cls):
    names = set(dir(cls))
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return sorted(x for x in names if not x.startswith("_") or x in PROTOCOLS)


def is_ours(method):
    module = getattr(method, "__module__", None) or ""
    return inspect.isroutine(method) and module.startswith("mne_dipsmooth")


def python_surface():
    surface = {}
    for module in (mne_dipsmooth, datasets, simulation):
        surface[module.__name__] = sorted(module.__all__)
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isclass(thing):
                surface[name] = members_of(thing)
                for member in surface[name]:
                    method = getattr(thing, member, None)
                    if is_ours(method) and member not in PROTOCOLS:
                        surface[f"{name}.{member}()"] = arguments_of(method)
            # Results hold private state, and users do not construct them.
            if callable(thing) and name not in ("SmoothedDipoles", "SpikeGroups"):
                surface[f"{name}()"] = arguments_of(thing)
    return surface


def command_surface():
    """Catch the parser, because ``--help`` does not show every default and choice."""
    parser_class = argparse.ArgumentParser
    with mock.patch.object(parser_class, "print_help", autospec=True) as print_help:
        for name in ([], ["demo"], ["fit"], ["spikes"]):
            command(*name, "--help")
    parsers = [call.args[0] for call in print_help.call_args_list]
    return {parser.prog: flags_of(parser._actions) for parser in parsers}


def flags_of(actions):
    """Positionals, and what is required, are held by the commands that are run."""
    facts = []
    for action in actions:
        for name in action.option_strings:
            facts.append(f"{name} takes {1 if action.nargs is None else action.nargs}")
            facts += [f"{name} {choice}" for choice in action.choices or ()]
            if action.nargs != 0 and action.default not in (None, []):
                facts.append(f"{name}={action.default}")
    return facts


def diagnostic_surface():
    """Read the codes from the source. Of a code that is built, take its fixed start."""
    codes = set()
    for path in Path(mne_dipsmooth.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "Diagnostic":
                given = [*node.args, *(keyword.value for keyword in node.keywords)]
                codes.update(re.findall(r"^f?'(\w+)", ast.unparse(given[0])))
    return {"diagnostic codes": sorted(codes)}


def run_surface(folder, cache):
    """Run the functions and commands on a small head, and list what they give."""
    with (
        mock.patch.dict(os.environ, DIPSMOOTH_CACHE=str(cache)),
        mne.use_log_level("error"),
    ):
        head = datasets.make_demo_head(meg=False, spacing=0.02)
        raw, _ = datasets.simulate_recording(head, n_spikes=6, snr=60, rng=0)
        evoked, _ = datasets.simulate_spike(head, rng=0)
        anatomy = dict(subject=head.subject, subjects_dir=with_atlas(head, folder))
        return {
            **result_surface(head, evoked, anatomy, folder),
            **spikes_surface(head, raw),
            **output_surface(head, evoked, raw, anatomy, folder),
        }


def with_atlas(head, folder):
    """Copy the subject and give it an atlas, so that the tables have every column."""
    subject = folder / "subjects" / head.subject
    shutil.copytree(Path(head.subjects_dir) / head.subject, subject)
    t1 = nibabel.load(subject / "mri/T1.mgz")
    atlas = nibabel.MGHImage(np.full(t1.shape, 17, np.uint8), t1.affine)
    nibabel.save(atlas, subject / "mri/aseg.mgz")
    return subject.parent


def result_surface(head, evoked, anatomy, folder):
    evoked = evoked.copy()
    evoked.data[0] = 0
    evoked.data[1] = evoked.data[1].clip(*np.percentile(evoked.data[1], [40, 60]))
    inputs, window = (evoked, head.forward, head.cov), dict(tmin=-0.04, tmax=0, rng=0)
    grid = mne_dipsmooth.smooth_dipoles(*inputs, **window)
    particle = mne_dipsmooth.smooth_dipoles(
        *inputs, method="particle", n_particles=200, **window
    )
    grid.export(folder / "export", **anatomy)
    codes = {code for code, _ in grid.diagnostics}
    return {
        "codes of dead channels": sorted(x for x in codes if x.endswith("_channels")),
        "settings of the grid method": keys_of(grid.settings),
        "settings of the particle method": keys_of(particle.settings),
        "effective_sample_size": keys_of(particle.effective_sample_size),
        "columns of SmoothedDipoles": columns_of(grid.to_data_frame()),
        **files_of("export", folder / "export"),
    }


def spikes_surface(head, raw):
    epochs = mne.Epochs(raw, tmin=-0.6, tmax=0.2)
    groups = mne_dipsmooth.smooth_spikes(epochs, head.forward, rng=0)
    accuracy = groups.check_accuracy(n_runs=2, rng=0)
    return {
        "settings of SpikeGroups": keys_of(groups.settings),
        "columns of SpikeGroups": columns_of(groups.to_data_frame()),
        "columns of check_accuracy": columns_of(accuracy),
        "attrs of check_accuracy": keys_of(accuracy.attrs),
    }


def output_surface(head, evoked, raw, anatomy, folder):
    """The names of the demo's two files are held by its own test."""
    files = [folder / f"a-{kind}.fif" for kind in ("ave", "fwd", "cov", "raw")]
    for path, thing in zip(files, (evoked, head.forward, head.cov, raw), strict=True):
        thing.save(path)
    ave, fwd, cov, recording = files
    assert command("fit", ave, fwd, "--tmin", -0.04, cov, "--out", folder / "fit") == 0
    flags = ["--fwd", fwd, "--single-spikes", "--check-accuracy"]
    flags += ["--subject", anatomy["subject"]]
    flags += ["--subjects-dir", anatomy["subjects_dir"]]
    assert command("spikes", recording, *flags, "--out", folder / "spikes") == 0
    return files_of("fit", folder / "fit") | files_of("spikes", folder / "spikes")


def keys_of(mapping):
    keys = list(mapping)
    for key, value in mapping.items():
        if isinstance(value, dict):
            keys += [f"{key}.{inner}" for inner in keys_of(value)]
    return sorted(keys)


def columns_of(frame):
    return [*(f"index {name}" for name in frame.index.names if name), *frame.columns]


def files_of(maker, folder):
    """List the files and the tables' columns, of the first source and group only."""
    names = sorted(x.relative_to(folder).as_posix() for x in folder.rglob("[!.]*.*"))
    names = [x for x in names if not re.search(r"source-[1-9]|group-[2-9]", x)]
    surface = {f"files of {maker}": names}
    for name in names:
        if name.endswith(".tsv"):
            table = pd.read_csv(folder / name, sep="\t")
            surface[f"columns of {maker}/{name}"] = columns_of(table)
    return surface


def whole_surface(folder, cache):
    return {
        **python_surface(),
        **command_surface(),
        **diagnostic_surface(),
        **run_surface(folder, cache),
    }


def losses(released, surface):
    lost = {
        topic: [fact for fact in facts if fact not in surface.get(topic, ())]
        for topic, facts in released.items()
    }
    return {topic: facts for topic, facts in lost.items() if facts}


def test_nothing_released_is_lost(tmp_path, cache_dir):
    released = json.loads(RELEASED.read_text("utf-8"))
    assert losses(released, whole_surface(tmp_path, cache_dir)) == {}


@pytest.mark.parametrize(
    ("changed", "is_loss"),
    [
        (lambda a, b=1, *, c=2, new=3: None, False),
        (lambda a, b=1, c=2: None, False),
        (lambda a, new=3, b=1, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, /, b=1, *, c=2: None, True),
        (lambda a, b=0, *, c=2: None, True),
        (lambda a, b=1, *, c=2, new: None, True),
        (lambda a, b=1: None, True),
    ],
)
def test_only_changes_that_break_a_call_are_losses(changed, is_loss):
    released = {"f": arguments_of(lambda a, b=1, *, c=2: None)}
    assert bool(losses(released, {"f": arguments_of(changed)})) == is_loss


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        cache = os.environ.get("DIPSMOOTH_CACHE", name)
        surface = whole_surface(Path(name), cache)
    if RELEASED.exists():
        assert losses(json.loads(RELEASED.read_text("utf-8")), surface) == {}
    rows = [f"  {json.dumps(key)}: {json.dumps(x)}" for key, x in surface.items()]
    RELEASED.write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")
