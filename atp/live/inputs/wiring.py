"""From what the user named to the sources of a runner's inputs."""

from collections.abc import Mapping, Sequence
from typing import Any

from atp.core.errors import InputError, suggestion
from atp.core.plugins import find_plugin
from atp.core.quoting import quoted
from atp.io.read_options import ReadOptions
from atp.live.inputs.intake import Intake
from atp.live.runners.base import Input
from atp.live.sources import lsl
from atp.live.sources.base import Source
from atp.live.sources.inlets.choice import fields_of
from atp.live.sources.inlets.markers import LslMarkers
from atp.live.sources.inlets.samples import LslSamples
from atp.live.sources.reader import Reader

Stream = str | Source
Streams = Stream | Sequence[Stream] | Mapping[str, Stream] | None


def as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]


def make_intakes(
    inputs: Sequence[Input],
    streams: Streams,
    reading: ReadOptions,
    lan: bool,
    markers: Sequence[Stream],
) -> list[Intake]:
    taken = [each for each in markers if isinstance(each, str)]
    given, intakes = _by_input(inputs, streams), []
    for wanted in inputs:
        if wanted.name in given or (wanted.required and wanted.eeg and not wanted.source):
            reader = make_reader(given.get(wanted.name, ""), lan, wanted, taken)
            intakes.append(Intake(wanted, reader, reading))
        elif wanted.required:
            raise InputError(f"This needs a stream. Give --stream {wanted.name}=NAME.")
    if not intakes:
        names = ", ".join(each.name for each in inputs)
        raise InputError(f"Give at least one --stream INPUT=NAME. The inputs are: {names}.")
    return intakes


def _by_input(inputs: Sequence[Input], streams: Streams) -> dict[str, Stream]:
    names = [each.name for each in inputs]
    usual = next((each.name for each in inputs if each.eeg), names[0])
    pairs = list(streams.items()) if isinstance(streams, Mapping) else []
    for stream in [] if isinstance(streams, Mapping) else as_list(streams):
        name, equals, text = stream.partition("=") if isinstance(stream, str) else ("", "", "")
        is_named = equals and "://" not in name and (name in names or len(names) > 1)
        is_named = is_named and (name in names or not fields_of(str(stream)))
        pairs.append((name, text) if is_named else (usual, stream))
    given: dict[str, Stream] = {}
    for name, stream in pairs:
        if name not in names:
            raise InputError(f"There is no input {quoted(name)}. {suggestion(name, names)}")
        if name in given:
            raise InputError(
                f"Two streams were given for the input {name}. Give one --stream INPUT=NAME for "
                f"each of: {', '.join(names)}."
            )
        given[name] = stream
    return given


def make_reader(
    stream: Stream, lan: bool, wanted: Input | None = None, taken: Sequence[str] = ()
) -> Reader:
    """Without `wanted`, a reader of markers. `taken` are the streams that were given as those."""
    source: Any = stream
    label = quoted(stream) if isinstance(stream, str) and stream else ""
    if isinstance(stream, str):
        plugin, has_plugin, text = stream.partition("://")
        if wanted and wanted.source:
            source = wanted.source(stream)
        elif has_plugin and not fields_of(stream):
            factory = find_plugin("source", plugin)
            try:
                source = factory(text)
            except Exception as error:
                raise InputError(f"The source {label} cannot be made: {error!r}") from error
        elif wanted:
            source = LslSamples(stream, ("eeg",) if wanted.eeg else wanted.types, taken)
        else:
            source = LslMarkers(stream)
    if isinstance(source, LslSamples | LslMarkers):
        lsl.load(lan)
    if not all(callable(getattr(source, name, None)) for name in ("open", "read", "close")):
        raise InputError(
            f"A stream is an LSL name, or an object with open, read and close, not {source!r:.80}."
        )
    return Reader(label or quoted(wanted.name if wanted else "markers"), source, wanted is None)
