from matplotlib.image import imread

from ltvid import demo


def test_the_demo_prints_its_table_and_draws_its_figure(tmp_path, capsys):
    path = demo.run(tmp_path / "new" / "folder")
    assert imread(path).std() > 0.05
    printed = capsys.readouterr().out
    assert str(path) in printed
    rows = {line[:15].strip(): line[15:].split() for line in printed.splitlines()}
    default, gerost, great = (rows[name] for name in ("ltvid default", "GeRoST", "GREAT"))
    assert float(default[1]) < min(float(gerost[1]), float(great[1]))
    assert (default[-1], gerost[-1]) == ("100%", "0%")
