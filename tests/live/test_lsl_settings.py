"""The check of lsl_api.cfg. liblsl never sees these files: it would search the whole network."""

import pytest

import atp
from atp.live.sources.lsl_settings import check_config


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("[ports]\nIPv6 = off", "Choose from: disable"),
        ("[ports]\nIPv6 = disable ; ours", "line of its own"),
        ("[ports]\nIPv6 = disable;ours", "Choose from"),
        ("[ports]\nBasePort = default", "whole number"),
        ("[lab]\nKnownPeers = {127.0.0.1} # ours", "line of its own"),
        ("[log]\nlevel = -4", "Choose from: -3"),
        ("[log]\nlevel = 10", "Choose from: -3"),
        ("[tuning]\nTimeProbeCount = many", "Give a number"),
        ("[multicast]\nMachineAddresses = {127.0.0.1, localhost}", "no host names"),
        ("[multicast]\nAddressesOverride = 127.0.0.1", "in braces"),
        ("[multicast]\nInterfaces = {eth0}", "no host names"),
        ("[multicast]\nListenAddress = localhost", "IP address"),
        ("[multicast]\nIPv6MulticastGroup = ours", "IPv6 address"),
        ("[multicast]\nResolveScope = machine\xa0", "Choose from: machine"),
        ("[lab]\nResolveScope = machine", "under .multicast."),
        ("[multicast]\nresolvescope = machine", "under .multicast."),
        ("log.level = 0\n[log]\nlevel = 0", "once"),
        ("[multicast]\rResolveScope = machine\r", "line ends"),
    ],
)
def test_what_liblsl_would_pass_over_is_refused(text, remedy, tmp_path):
    (path := tmp_path / "bad.txt").write_bytes(text.encode("latin-1"))
    with pytest.raises(atp.InputError, match=f"Line {text.count(chr(10)) + 1} .*{remedy}"):
        check_config(path)


def test_a_labs_settings_pass_until_a_line_is_wrong(tmp_path):
    text = (
        "; Ours\r\n[ports]\r\nIPv6 = disabled\r\nBasePort = 16572\r\nAllowRandomPorts = 1\r\n"
        "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1, ::1}\n"
        "GlobalAddresses = {}\nTTLOverride = -1\n[lab]\nKnownPeers = {localhost}\n"
        "SessionID = room#2\n[tuning]\nTimeProbeInterval = 0.064\n[log]\nlevel = -3\n"
    )
    (path := tmp_path / "good.txt").write_bytes(text.encode())
    check_config(path)
    path.write_bytes(text.encode() + b"level")
    with pytest.raises(atp.InputError, match="Line 18 "):
        check_config(path)
