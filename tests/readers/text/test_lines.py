import pytest

from cgpy import DataWarning, read_counts


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["K\xf6ln", "N\xeemes"]),
        ("cp1251", ["Северный участок у реки", "Южный берег большого озера"]),  # noqa: RUF001
        ("cp932", ["北の森の調査地です", "南の湖のほとりの表"]),
    ],
)
def test_names_in_a_legacy_code_page_survive(write, encoding, names):
    path = write("site,a,b,c\n{},3,1,1\n{},0,2,0\n".format(*names).encode(encoding))
    assert read_counts(path, encoding=encoding).names == tuple(names)
    with pytest.warns(DataWarning, match="encoding=NAME"):
        assert read_counts(path).names == tuple(names)
