"""Sound files."""

import re
from pathlib import Path

import numpy as np

from lsb_bayes.data.parsing.contents import (
    CUT_SHORT,
    MAX_VALUES,
    Account,
    Channel,
    Options,
    check_length,
    check_size,
    held,
    require,
)

_UNDECLARED = 2**63 - 1  # libsndfile's count of frames when the header has none
_BLOCK = 65_536
# A recorder that cannot go back to its header states nearly the most that 31, 32 or 63 bits hold.
_PLACEHOLDER_BITS = (31, 32, 63)
_PLACEHOLDER_LOW, _PLACEHOLDER_HIGH = 0.99, 1.001  # as shares of that most


def read_audio(path: Path, options: Options, account: Account) -> list[Channel]:
    """Each channel of a sound file, on the scale -1 to 1."""
    with require("soundfile", "audio").SoundFile(path) as file:
        # Otherwise soundfile seeks after each block, which fails at the end of a stream of unknown length.
        file.seekable = lambda: False
        declared = 0 if file.frames == _UNDECLARED else file.frames
        blocks, length = [np.empty((0, file.channels))], 0
        while True:
            check_length(max(length, declared))
            check_size(max(length, declared) * file.channels, MAX_VALUES, "values")
            blocks.append(file.read(max(declared - length, _BLOCK), always_2d=True))
            if not len(blocks[-1]):
                break
            length += len(blocks[-1])
        samples, fs, log = np.concatenate(blocks), float(file.samplerate), file.extra_info
        in_blocks = re.search("ADPCM|GSM|G72", file.subtype)
    if length < declared or _is_cut(log):
        account.doubt(CUT_SHORT)
    stated = re.search(r"fact : \d+\s+frames +: (\d+)", log)
    if in_blocks and stated and length - int(stated[1]) < min(length / 2, 8192):
        samples = samples[: int(stated[1])]  # the rest pads the last block
    account.note("on the scale -1 to 1")
    names: list[str | None] = ["left", "right"] if samples.shape[1] == 2 else [None] * samples.shape[1]
    return [Channel(name, index, held(samples[:, index]), fs=fs) for index, name in enumerate(names)]


def _is_cut(log: str) -> bool:
    """Whether libsndfile's log of a header shows that the file ends early."""
    if re.search("lacks an end-of-stream|Junk after the last page|ended unexpectedly", log):
        return True
    sizes = re.findall(r"(?:data|SSND|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)", log)
    return any(int(stated) > int(found) and not _is_placeholder(int(stated)) for stated, found in sizes)


def _is_placeholder(size: int) -> bool:
    return any(_PLACEHOLDER_LOW < size / 2**bits < _PLACEHOLDER_HIGH for bits in _PLACEHOLDER_BITS)
