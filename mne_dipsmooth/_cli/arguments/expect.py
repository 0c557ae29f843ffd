"""The options for sources that are known to exist."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

from .values import number


def add_expect(parser: ArgumentParser) -> None:
    """Add ``--expect`` and its companions."""
    about = (
        "PLACE is a region such as 'left temporal'; X,Y,Z in mm in the head frame, as "
        "in --expect=-50,10,45; or 'anywhere'. Other sources are still found."
    )
    add = parser.add_argument_group("sources that you expect", about).add_argument
    for flag, what in (("", "a source"), ("-pair", "a mirrored pair")):
        add(
            f"--expect{flag}",
            type=_place,
            action="append",
            default=[],
            metavar="PLACE",
            help=f"{what} is there; may be repeated",
        )
    add("--expect-time", type=number, metavar="S", help="when they are active, in s")
    add(
        "--expect-within",
        type=_radius,
        metavar="MM",
        help="how far from PLACE they may be; 0 fixes them (default: 10)",
    )


def expect_conflict(args: Namespace) -> str | None:
    """Name a companion that is given without a source."""
    if not (args.expect or args.expect_pair):
        for name in ("time", "within"):
            if getattr(args, f"expect_{name}") is not None:
                return f"--expect-{name} needs --expect or --expect-pair"
    return None


def _place(text: str) -> str | tuple[float, ...]:
    if any(map(str.isalpha, text)):
        return text.strip()
    if len(parts := text.replace(",", " ").split()) != 3:
        raise ArgumentTypeError(f"{text!r} is neither a region nor X,Y,Z in mm")
    return tuple(number(x) / 1e3 for x in parts)


def _radius(text: str) -> float:
    if not ((value := number(text)) == 0 or 1 <= value <= 200):
        raise ArgumentTypeError(f"{text!r} is not 0, or from 1 to 200 millimetres")
    return value / 1e3
