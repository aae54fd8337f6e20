"""What can be said about a session's picks, in plain words."""

from __future__ import annotations

from napari_ttm.plugin.model.sessions.open_session import OpenSession


def error_rate(session: OpenSession) -> str:
    """How many of the picks are false, or why that is not known."""
    result, (false, count) = session.result, session.false_picks()
    if not result.detected:
        return (
            "This particle cannot be told from the background here, so no threshold is "
            "suggested." + " Take these picks to be false." * (count > 0)
        )
    if not session.has_error_rates:
        return "There is no estimate of how many are false; choose the threshold by eye."
    if false is None:
        return ""
    own = int(session.curation.accepted.sum()) - count
    which = f"the {count:,} that you did not judge" if own else f"these {count:,}"
    if false < 0.5:
        return f"Probably none of {which} is false."
    verb = "is" if round(false) == 1 else "are"
    return f"About {round(false):,} of {which} {verb} false ({false / count:.0%})."


def warnings_of(session: OpenSession) -> list[str]:
    """What the user must know before trusting the picks."""
    result = session.result
    lines = [note for note in result.notes if note.startswith("Warning") or "not clear" in note]
    if result.hand and result.hand.verdict == "mirrored":
        lines.append(str(result.hand))
    return lines


def against_reference(session: OpenSession) -> str:
    """Hits, false picks and misses."""
    if session.reference is None:
        return ""
    count, total = int(session.curation.accepted.sum()), len(session.reference)
    misses = int(session.missed().sum())
    hits = total - misses
    return (
        f"{hits} true (yellow), {count - hits} false (red), {misses} missed (blue). "
        f"Precision {hits / max(count, 1):.2f}, recall {hits / max(total, 1):.2f}, "
        f"F1 {2 * hits / max(count + total, 1):.2f}."
    )


def against_other_run(session: OpenSession) -> str:
    """How many picks the shown run shares with the one that it is compared with."""
    if (comparison := session.comparison) is None:
        return ""
    accepted = session.curation.accepted
    shared = int((accepted & comparison.in_other).sum())
    return (
        f"{shared:,} shared, {accepted.sum() - shared:,} only in run {session.run.run_number} "
        f"(yellow), {len(comparison.only_in_other(session.curation)):,} only in run "
        f"{comparison.number} (white). N steps through them."
    )
