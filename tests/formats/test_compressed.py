import bz2
import gzip
import lzma
import shutil

import pytest
from formats.samples import BLEND_MPS, FILES, numbers_at

from ddlang.api import read_problem
from ddlang.errors import ModelError
from ddlang.language import limits

PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "XZ": lzma.compress}


@pytest.mark.parametrize("name", ["blend.lp", "blend.mps", "pipes.gms", "tank.nl"])
@pytest.mark.parametrize(("ending", "pack"), [*PACKERS.items(), ("gz", bytes)])
def test_a_compressed_file_is_the_same_model(read, name, ending, pack):
    for suffix in ("col", "row"):
        shutil.copy(FILES / f"tank.{suffix}", f"model.{suffix}")
    packed = read(f"{name.split('.')[1]}.{ending}", pack((FILES / name).read_bytes()))
    plain, point = read_problem(FILES / name), range(1, 8)
    assert numbers_at(packed, point) == numbers_at(plain, point)
    assert [v.name for v in packed.variables] == [v.name for v in plain.variables]


@pytest.mark.parametrize(("ending", "pack"), PACKERS.items())
def test_an_archive_that_is_damaged_or_too_large_is_refused(read, ending, pack, monkeypatch):
    data = pack(BLEND_MPS.encode())
    for damaged in (data[:-5], data[:100] + bytes(8) + data[108:]):
        with pytest.raises(ModelError, match=r"cannot unpack model\.mps"):
            read(f"mps.{ending}", damaged)
    monkeypatch.setattr(limits, "FILE_BYTES", len(data) + 1)
    with pytest.raises(ModelError, match="once unpacked"):
        read(f"mps.{ending}", data)


def test_convert_takes_a_compressed_file(command, read):
    read("mps.gz", gzip.compress(BLEND_MPS.encode()))
    assert "maximize profit" in command("convert", "model.mps.gz").stdout
