"""`atp streams`."""

from atp.cli.shared.flags import JsonFlag
from atp.cli.streaming.live import LanFlag


def command(lan: LanFlag = False, as_json: JsonFlag = False) -> None:
    """List the Lab Streaming Layer streams that can be found."""
    from atp.cli.shared.display import print_json, print_table
    from atp.live.sources.lsl import list_streams, scope

    streams = list_streams(lan)
    if as_json:
        print_json({"streams": streams})
    elif streams:
        rows = [[f"{v:g}" if isinstance(v, float) else str(v) for v in s.values()] for s in streams]
        print_table("Streams", ["Name", "Type", "Channels", "Hz", "Host", "Source id"], rows)
    else:
        print(f"No streams were found. {scope()}")
