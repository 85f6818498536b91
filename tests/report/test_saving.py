import matplotlib.figure

from longshape.report.blocks import Figure
from longshape.report.saving import save_figures


def test_pictures_do_not_depend_on_the_number_of_processes(tmp_path):
    def saved(threads):
        blocks = [Figure(name, matplotlib.figure.Figure(figsize=(1, 0.5)), "") for name in ("a b", "A_b", "c")]
        for block in blocks:
            block.figure.text(0.1, 0.4, block.name)
        (folder := tmp_path / str(threads)).mkdir()
        return save_figures(blocks, folder, True, threads), {
            file.name: file.read_bytes() for file in folder.glob("*.png")
        }

    shown, files = saved(1)
    assert saved(2) == (shown, files)
    assert sorted(files) == ["A_b_1.png", "a_b.png", "c.png"] and len(set(files.values())) == 3
