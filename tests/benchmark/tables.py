"""Print the figures as Markdown."""


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def table(*headings):
    print()
    row(*headings)
    print("|" + "---|" * len(headings))


def shown(cost):
    return f"{cost.seconds:.2f} s, {cost.megabytes:,.0f} MB"


def judged(target, *, met):
    return str(target) if met else f"{target}, missed"


def ratio(work, ours, against, theirs, target=None):
    times = ours.seconds / theirs.seconds
    goal = "" if target is None else judged(f"{target:.2f}", met=times <= target)
    row(work, shown(ours), against, shown(theirs), f"{times:.2f}", goal)


def ratio_table():
    table("Work", "mfertool", "Against", "Which takes", "Time ratio", "Target")
