"""`radialopt cases`."""

from radialopt.cli.common import JsonFlag, emit_json, print_table


def cases_command(as_json: JsonFlag = False) -> None:
    """List the bundled cases."""
    from radialopt.formats.bundled import summaries

    bundled = summaries()
    if as_json:
        emit_json({"cases": bundled})
        return
    rows = [
        (
            case.name,
            case.buses,
            case.branches,
            ", ".join(case.decisions),
            "synthetic" if case.synthetic else "published",
        )
        for case in bundled
    ]
    print_table(("Case", "Buses", "Branches", "Decisions", "Data"), rows)
    print_table(("Case", "Credit"), [(case.name, case.credit) for case in bundled], "Sources")
