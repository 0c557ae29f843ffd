"""The sources that ``--expect`` and ``--expect-pair`` state."""

from argparse import Namespace
from typing import Any

from ..._atlas.regions import region_points
from ..._heads.forward.grid import make_grid
from ..._inputs.expected import ExpectedSource
from .head import CommandHead


def expected_sources(args: Namespace, head: CommandHead) -> list[ExpectedSource]:
    """Return them, with the names of regions looked up in the command's subject."""

    def near(place: Any) -> Any:
        if isinstance(place, str) and place.lower() == "anywhere":
            return None
        if isinstance(place, str) and (subject := head.anatomy.get("subject")):
            folder = head.anatomy["subjects_dir"]
            return region_points(place, make_grid(head.fwd), subject, folder)
        return place

    within = {} if args.expect_within is None else {"within": args.expect_within}
    return [
        ExpectedSource(time=args.expect_time, near=near(x), mirrored=mirrored, **within)
        for places, mirrored in ((args.expect, False), (args.expect_pair, True))
        for x in places
    ]
