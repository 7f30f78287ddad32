"""Draws docs/images/report.png: two of the charts in the report that `atp demo` writes.

Run it as `python -m bench.readme_picture`.
"""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from atp.evaluation.demo import evaluate_demo
from atp.evaluation.reports.charts.recording import draw_evidence, draw_timeline
from atp.evaluation.reports.page import Chart

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "images" / "report.png"


def main() -> None:
    result = evaluate_demo().results[0]

    def draw(canvas: Figure) -> None:
        title = "Simulated drive with planted precursors: predicting the start of each glance"
        finding = result.verdict.partition(". ")[0]
        canvas.suptitle(f"{title}\n{finding}.", size=11, x=0.005, ha="left")
        timeline, evidence = canvas.subfigures(2, height_ratios=(3, 2))
        draw_timeline(result, timeline)
        draw_evidence(result, evidence)

    picture = Image.open(io.BytesIO(Chart(draw, "", 7.0).png(dpi=130))).convert("RGB")
    PICTURE.parent.mkdir(exist_ok=True)
    picture.quantize(256, dither=Image.Dither.NONE).save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE} ({PICTURE.stat().st_size // 1000} kB)")


if __name__ == "__main__":
    main()
