"""Tables as they are measured, and the targets at the end."""


class Report:
    def __init__(self) -> None:
        self.targets: list[tuple[str, str, str, bool]] = []

    def table(self, title: str, *columns: str) -> None:
        print(f"\n### {title}\n")
        self.row(*columns)
        self.row(*["---"] * len(columns))

    def row(self, *cells: object) -> None:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    def at_least(self, measure: str, value: float, target: float) -> None:
        self.targets.append((measure, f"{value:.3g}", f"≥ {target:g}", value >= target))

    def at_most(self, measure: str, value: float, target: float) -> None:
        self.targets.append((measure, f"{value:.3g}", f"≤ {target:g}", value <= target))

    def finish(self) -> int:
        """Prints the targets, and returns 1 if any was missed."""
        self.table("Targets", "Measure", "Measured", "Target", "Met")
        for measure, value, target, is_met in self.targets:
            self.row(measure, value, target, "yes" if is_met else "**no**")
        return 0 if all(target[3] for target in self.targets) else 1
