"""Screenshots, and how far two of them differ."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

# Drivers may round and filter differently by this many levels.
TOLERANCE = 8


@dataclass(frozen=True)
class Picture:
    width: int
    height: int
    rgb: bytes

    @staticmethod
    def read(converter: str, file: Path) -> "Picture":
        """`converter` is the program of Netpbm that reads the file."""
        data = file.read_bytes()
        for command in ([converter], ["ppmtoppm"], ["pnmdepth", "255"]):
            data = subprocess.run(command, input=data, capture_output=True, check=True).stdout
        width, height = map(int, data[:40].split()[1:3])
        return Picture(width, height, data[-3 * width * height :])

    def save(self, file: Path) -> None:
        data = b"P6 %d %d 255\n" % (self.width, self.height) + self.rgb
        file.write_bytes(subprocess.run(["pnmtopng"], input=data, capture_output=True, check=True).stdout)

    def pixels(self) -> list[bytes]:
        return [self.rgb[at : at + 3] for at in range(0, len(self.rgb), 3)]

    def shows_something(self) -> bool:
        """An empty screen has one colour, and an empty window adds a few."""
        return len(set(self.pixels())) > 16

    def difference(self, other: "Picture") -> float:
        """Of the pixels that are not black in both, the share that differ visibly."""
        pairs = [pair for pair in zip(self.pixels(), other.pixels(), strict=True) if any(pair[0] + pair[1])]
        differ = (one != two and any(abs(a - b) > TOLERANCE for a, b in zip(one, two)) for one, two in pairs)
        return sum(differ) / max(len(pairs), 1)
