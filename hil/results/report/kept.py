"""What a test kept beside its checks, for the unit's report: prompts, attachments and output."""

import re
from base64 import b64encode
from collections.abc import Sequence

from hil.results.records import MOVE, AttachmentRecord, PromptRecord
from hil.results.report.page import Html, table, tag, text
from hil.results.text import shortened

LONGEST_PREVIEW = 20_000  # characters; the link gives the whole file
# Pictures that cannot carry a script, by their first bytes. A name says nothing about what a file is.
_PICTURES = {b"\x89PNG\r\n\x1a\n": "image/png", b"\xff\xd8\xff": "image/jpeg"}


def prompts_table(prompts: Sequence[PromptRecord]) -> Html:
    rows = [("Move" if one.kind == MOVE else "Prompt", one.text, _answer(one), _wait(one)) for one in prompts]
    return table(["Operator", "Asked", "Answer", "Took"], rows)


def _answer(prompt: PromptRecord) -> Html:
    if prompt.answer is None:
        return tag("i", "no answer")
    return tag("code", prompt.answer) if prompt.answer else tag("i", "Enter")


def _wait(prompt: PromptRecord) -> str:
    return "" if prompt.answered is None else f"{prompt.answered - prompt.time:.1f} s"


def attachment_view(attachment: AttachmentRecord) -> Html:
    """The link always downloads, so an attached page is never shown as one."""
    encoded = b64encode(attachment.data).decode()
    file_name = re.sub(r"[^\w.-]", "_", attachment.name, flags=re.ASCII).lstrip(".") or "attachment"
    address = f"data:application/octet-stream;base64,{encoded}"
    link = Html(f'<a download="{file_name}" href="{address}">{text(attachment.name)}</a>')
    return tag("div", tag("p", link, f" ({attachment.description})"), _preview(attachment, encoded))


def _preview(attachment: AttachmentRecord, encoded: str) -> Html:
    for start, kind in _PICTURES.items():
        if attachment.data.startswith(start):
            return Html(f'<img alt="{text(attachment.name)}" src="data:{kind};base64,{encoded}">')
    try:
        content = attachment.data.decode()
    except UnicodeDecodeError:
        return Html()
    return folded("Contents", shortened(content, LONGEST_PREVIEW))


def folded(title: str, content: str) -> Html:
    return tag("details", tag("summary", title), tag("pre", content)) if content else Html()
