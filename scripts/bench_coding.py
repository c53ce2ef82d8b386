"""Times the node's coding beside galois and a bare ISA-L call, in processor time on one thread.

    python scripts/bench_coding.py

recode  One new packet from a full generation. The node's figure is `GenerationBuffer.recode`, which
        also draws the coefficients and copies the result out. The others are given theirs.
decode  A whole generation, divided by its packets. The node's figure covers making the buffer,
        adding each packet, asking each time whether it decodes, and decoding. galois is given all
        packets at once, and the faster of its two ways counts.

The contenders take turns, and each keeps its best round. Exits with 1 if a target is missed.
"""

import argparse
import ctypes
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from random import Random

os.environ.update(NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import galois
import numpy as np

from node_agent.coding.buffer import GenerationBuffer, Layout
from node_agent.coding.kernel import IsalMatrix, Matrix, load_isal
from node_agent.protocol.sizes import LENGTH_PREFIX, content_capacity
from testbed.compiling.loading import fastest, is_compiled

PAYLOAD = 1500
BLOCK_SIZES = (20, 60)
RECODE_TARGET, DECODE_TARGET, OVERHEAD_TARGET, DECODE_OVERHEAD = 25, 40, 1.5, 2
ROUND_SECONDS = 0.02
FIELD = galois.GF(2**8, irreducible_poly=0x11D, compile="jit-lookup")

Contenders = dict[str, Callable[[], object]]


def coded_generation(size: int, random: Random) -> tuple[bytes, list[bytes]]:
    """Some content, and as many independent coded packets as it takes to decode it."""
    layout = Layout([size], PAYLOAD)
    content = random.randbytes(content_capacity(size, PAYLOAD))
    source, sink, packets = GenerationBuffer(layout), GenerationBuffer(layout), []
    source.load(0, content)
    while len(packets) < size:
        packet = source.recode(1, random)
        if packet and sink.add(packet):
            packets.append(packet)
    return content, packets


def as_array(packets: list[bytes]) -> np.ndarray:
    return np.array([np.frombuffer(packet, np.uint8) for packet in packets])


def bare_recoder(packets: list[bytes], coefficients: bytes) -> Callable[[], ctypes.Array]:
    """The two calls that ISA-L needs, with every argument made beforehand."""
    library, count, width = load_isal(), len(packets), len(packets[0])
    assert library is not None
    expand, encode = library.ec_init_tables, library.ec_encode_data
    tables, result = ctypes.create_string_buffer(32 * count), ctypes.create_string_buffer(width)
    rows = (ctypes.c_char_p * count)(*packets)
    results = (ctypes.c_void_p * 1)(ctypes.addressof(result))

    def recode() -> ctypes.Array:
        expand(count, 1, coefficients, tables)
        encode(width, count, 1, tables, rows, results)
        return result

    return recode


def recoders(packets: list[bytes]) -> Contenders:
    size = len(packets)
    coefficients = Random(1).randbytes(size)
    rows, factors = FIELD(as_array(packets)), FIELD(as_array([coefficients]))

    def node(kernel: type[Matrix]) -> Callable[[], object]:
        buffer, random = GenerationBuffer(Layout([size], PAYLOAD, kernel)), Random(1)
        for packet in packets:
            buffer.add(packet)
        return lambda: buffer.recode(1, random)

    contenders: Contenders = {
        "galois": lambda: factors @ rows,
        "node, numpy": node(Matrix),
        "bare ISA-L": bare_recoder(packets, coefficients),
        "node, ISA-L": node(IsalMatrix),
    }
    if len({bytes(each()) for each in contenders.values()}) != 1:
        sys.exit("the recoders disagree")
    return contenders


def bare_decoder(packets: list[bytes]) -> Callable[[], ctypes.Array]:
    """The three calls that ISA-L needs once it has all packets, with every argument made before."""
    library, count = load_isal(), len(packets)
    assert library is not None
    matrix, payloads = b"".join(p[:count] for p in packets), [p[count:] for p in packets]
    scratch, inverse = (ctypes.create_string_buffer(count**2) for _ in range(2))
    tables, block = (ctypes.create_string_buffer(n) for n in (32 * count**2, count * PAYLOAD))
    rows = (ctypes.c_char_p * count)(*payloads)
    first = ctypes.addressof(block)
    results = (ctypes.c_void_p * count)(*range(first, first + count * PAYLOAD, PAYLOAD))

    def decode() -> ctypes.Array:
        ctypes.memmove(scratch, matrix, len(matrix))  # the inversion destroys its input
        library.gf_invert_matrix(scratch, inverse, count)
        library.ec_init_tables(count, count, inverse, tables)
        library.ec_encode_data(PAYLOAD, count, count, tables, rows, results)
        return block

    return decode


def decoders(packets: list[bytes], content: bytes) -> Contenders:
    size, rows = len(packets), FIELD(as_array(packets))

    def node(kernel: type[Matrix] | None) -> Callable[[], object]:
        coding = sys.modules[Layout.__module__] if kernel else fastest(Layout.__module__, "inter")
        layout = coding.Layout([size], PAYLOAD, kernel)

        def decode() -> bytes | None:
            buffer = coding.GenerationBuffer(layout)
            for packet in packets:
                if buffer.add(packet) and buffer.decodes(0):
                    return buffer.decode(0)
            return None

        return decode

    def unpadded(block: np.ndarray) -> bytes:
        return block.tobytes()[LENGTH_PREFIX:]

    contenders: Contenders = {
        "galois, inverse": lambda: unpadded(np.linalg.inv(rows[:, :size]) @ rows[:, size:]),
        "galois, row_reduce": lambda: unpadded(rows.row_reduce(ncols=size)[:, size:]),
        "node, numpy": node(Matrix),
        "node, ISA-L": node(IsalMatrix),
    }
    contenders |= {"node, compiled": node(None)} if is_compiled("inter") else {}
    bare = bare_decoder(packets)
    if any(
        each() != content for each in [*contenders.values(), lambda: bytes(bare())[LENGTH_PREFIX:]]
    ):
        sys.exit("a decoder is wrong")
    return contenders | {"bare ISA-L": bare}


def seconds_a_call(work: Callable[[], object], calls: int) -> float:
    began = time.process_time()
    for _ in range(calls):
        work()
    return (time.process_time() - began) / calls


def race(title: str, contenders: Contenders, rounds: int, packets: int) -> dict[str, float]:
    """Print and return each contender's microseconds a packet."""
    best = {name: seconds_a_call(work, 3) for name, work in contenders.items()}
    for _ in range(rounds):
        for name, work in contenders.items():
            calls = 1 + int(ROUND_SECONDS / best[name])
            best[name] = min(best[name], seconds_a_call(work, calls))
    figures = {name: 1e6 * seconds / packets for name, seconds in best.items()}
    print(f"\n{title}, µs a packet")
    for name, figure in figures.items():
        print(f"  {name:20}{figure:9.2f}")
    return figures


def verdict(claim: str, met: bool) -> bool:
    print(f"  {claim}: {'met' if met else 'MISSED'}")
    return met


def against_galois(figures: dict[str, float], target: float) -> bool:
    least = min(figure for name, figure in figures.items() if name.startswith("galois"))
    ratio = least / figures["node, ISA-L"]
    return verdict(f"{ratio:.1f} times faster than galois, target {target}", ratio >= target)


def measure(size: int, rounds: int) -> bool:
    content, packets = coded_generation(size, Random(0))
    recode = race(f"recode from {size}", recoders(packets), rounds, 1)
    met = against_galois(recode, RECODE_TARGET)
    overhead = recode["node, ISA-L"] / recode["bare ISA-L"]
    claim = f"{overhead:.2f} times the bare call, target {OVERHEAD_TARGET}"
    met &= verdict(claim, overhead <= OVERHEAD_TARGET)
    decode = race(f"decode {size}", decoders(packets, content), rounds, size)
    overhead = decode.get("node, compiled", decode["node, ISA-L"]) / decode["bare ISA-L"]
    met &= verdict(
        f"{overhead:.2f} times the bare calls, target {DECODE_OVERHEAD}",
        overhead <= DECODE_OVERHEAD,
    )
    return against_galois(decode, DECODE_TARGET) and met


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=15)
    rounds = parser.parse_args().rounds
    if load_isal() is None:
        sys.exit("ISA-L is not installed: sudo apt-get install libisal2")
    print(f"galois {galois.__version__}, numpy {np.__version__}, payloads of {PAYLOAD} bytes")
    met = [measure(size, rounds) for size in BLOCK_SIZES]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
