"""What consoles put around their replies: colours, control bytes, telnet's negotiation, prompts, echoes."""

import re
from collections.abc import Iterable

_TELNET = re.compile(rb"\xff\xfa.*?\xff\xf0|\xff[\xfb-\xfe].|\xff[\xf0-\xf9]", re.DOTALL)
# What a UART makes of a line that is coming to life.
_GLITCH = b"\x00\xfe\xff"
# Colours, window titles, character sets, padding, flow control and byte-order marks may stand anywhere.
_INVISIBLE = re.compile(r"\x1b\[[0-9;:]*[mK]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|\x1b[()].|[\0\x11\x13\ufeff]")
_CURSOR = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x1b[0-Z\\-~]")
_ERASED = re.compile(r"[^\x08]\x08")
_CONTROL = r"[\x00-\x08\x0b-\x1f\x7f]"
# Within a number, a control byte is more likely a damaged digit.
_DAMAGE = re.compile(rf"(?<=[0-9.+-]){_CONTROL}+(?=[0-9.])")
_TYPOGRAPHY = str.maketrans("−–\xa0", "-- ")
_PROMPT = re.compile(r"(?!.*\d ?%$).{0,63}[>$#%]")

_BAD_NEWS = (
    r"err(?:or)?|fail(?:ed|ure)?|fault|invalid|illegal|unknown|unrecogni[sz]ed|unsupported|undefined|usage"
    r"|nak|nack|bad|busy|denied|timeout|timed out|out of range|not found|no such|overload(?:ed)?|ovld"
)
_NO_NEWS = r"(?![a-z])(?!\W*(?:0|no|none|false|off)\W*$)"
_OPENS_BADLY = re.compile(rf"\W*(?:CM[ES] )?(?:{_BAD_NEWS}){_NO_NEWS}", re.IGNORECASE)
_HAS_BAD_NEWS = re.compile(rf"(?<![a-z])(?<!no )(?:{_BAD_NEWS}){_NO_NEWS}|\?$", re.IGNORECASE)


def plain(data: bytes) -> str:
    """A line as a terminal would show it, without the white space around it."""
    text = _INVISIBLE.sub("", _TELNET.sub(b"", data).lstrip(_GLITCH).decode("utf-8", "replace"))
    text, erasures = _CURSOR.sub(" ", text), 1
    while erasures:
        text, erasures = _ERASED.subn("", text)
    return re.sub(_CONTROL, "", _DAMAGE.sub("\ufffd", text)).translate(_TYPOGRAPHY).strip()


def looks_like_prompt(text: str) -> bool:
    return _PROMPT.fullmatch(text) is not None


def is_complaint(line: str, anywhere: bool = False) -> bool:
    """Whether a line opens with word of a failure, or has it `anywhere`. Such a line is never passed over."""
    return bool(_OPENS_BADLY.match(line) or (anywhere and _HAS_BAD_NEWS.search(line)))


class Prompts:
    """A device's prompts: the configured one, and the last that it showed.

    None is guessed from a reply, where ">-20" may be a level that is over the range.
    """

    def __init__(self, configured: str | None) -> None:
        self._configured, self._learned = (configured or "").strip(), ""

    def learn(self, text: str) -> None:
        """Take note of text that the device left without a line end, or put before an echo."""
        if looks_like_prompt(text := self.remove(text)):
            self._learned = text

    def remove(self, line: str) -> str:
        known = [prompt for prompt in (self._configured, self._learned) if prompt]
        while prompt := next(filter(line.startswith, known), None):
            line = line.removeprefix(prompt).lstrip()
        return line

    def is_echo(self, line: str, sent: Iterable[str]) -> bool:
        for text in filter(None, map(str.strip, sent)):
            if line.endswith(text):
                self.learn(before := line.removesuffix(text).rstrip())
                if not self.remove(before):
                    return True
        return False
