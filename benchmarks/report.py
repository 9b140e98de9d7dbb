"""A job's results as a Markdown table."""

from statistics import geometric_mean


def table(rows):
    """Rows of text, the first of which is the header."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    header, *body = rows
    rule = ["-" * width for width in widths]
    return "\n".join(
        f"| {' | '.join(map(str.ljust, row, widths))} |" for row in (header, rule, *body)
    )


def markdown(job, results):
    ours, *peers = next(iter(results.values()))
    ratio = f"{ours} / peer"
    header = ["case", "contender", job.unit, ratio, "run s", "compile s", "peak MB"]
    rows = [[*header, f"mean {job.witness}"]]
    for label, by_name in results.items():
        for name, result in by_name.items():
            rows.append(
                [
                    label if name == ours else "",
                    name,
                    f"{result.score:,.0f}" if result.score >= 100 else f"{result.score:.3g}",
                    "" if name == ours else f"{by_name[ours].score / result.score:.2f}",
                    f"{result.seconds:.3f}",
                    f"{result.compile_seconds:.1f}",
                    f"{result.peak_bytes / 1e6:.0f}",
                    f"{result.witness:.4g}",
                ]
            )
    lines = [table(rows), ""]
    worst, better = (min, "higher") if job.higher_is_better else (max, "lower")
    scores = {peer: [by_name[peer].score for by_name in results.values()] for peer in peers}
    if len(peers) > 1:
        best = max if job.higher_is_better else min
        scores["each case's best peer"] = list(map(best, *scores.values()))
    for peer, theirs in scores.items():
        ratios = [own[ours].score / x for own, x in zip(results.values(), theirs, strict=True)]
        lines.append(
            f"{ours} / {peer} ({better} is better): "
            f"geometric mean {geometric_mean(ratios):.2f}, worst {worst(ratios):.2f}."
        )
    lines += [f"Not installed: {c.name}." for c in job.contenders if c.name not in (ours, *peers)]
    return "\n".join(lines)
