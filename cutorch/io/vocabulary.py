"""The few English words that raise a question about a label or a column's name.

A phrase is found however its words are joined: `not reported` is in "Not_reported" and "NotReported".
"""

import re

from cutorch.io.cells import MISSING, folded

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


class Phrases:
    """A test of whether text holds one of these patterns as whole words; * stands for more letters."""

    def __init__(self, patterns: str) -> None:
        choices = "|".join(" ".join(each.split()) for each in patterns.split(",")).replace("| ", "|")
        self._pattern = re.compile(rf"\b(?:{choices.replace(' ', ' ?').replace('*', '[a-z]*')})\b")

    def __call__(self, text: object) -> bool:
        words = _WORD.findall(re.sub("['’]", "", str(text)))
        return bool(self._pattern.search(" ".join(words).lower()))


_UNKNOWN = Phrases(
    """missing*, unknown, unk, dk, (don t|do not) know, not sure, prefers? not, refus(e|ed|al)$, skipped,
    no (answer|data|information), not (known|done|available|applicable|recorded|measured|reported|stated|
    specified|given|asked|answered|ascertained|assessed|collected|determined|evaluated|tested), inapplicable,
    unavailable, undetermined, unspecified, ^(declined|blanks?( s)?|nk|nd|nr)$"""
)
_MARK = re.compile(r"""[-_?*./'"\[\]() ]+|\.[a-z]|#(value!|div/0!|ref!|num!|name\?)""")

names_death = Phrases(r"(?<!not\s)(death*|dead|died|deceased)")
names_recurrence = Phrases("^(relaps*|recurr*|progress*)")
may_be_no_event = Phrases(
    """censor*, alive, living(?! donor), surviv*, ongoing, ^lost, ltfu, follow up, withdr*, drop(ped)? out*,
    moved, emigrat*, transfer*, study, free$, ^(no|not|none)"""
)
may_be_good = Phrases(
    """discharg*, home$, recover*, cured?, heal(ed|ing)?, remission, cr, respon(se|ded), resol(ved|ution),
    improv*, success*, engraft*, wean*, extubat*, pregnan*, conce(ption|ived), live birth, employ*, job,
    transplant(ed|ation)?"""
)
may_flag_censoring = Phrases(
    "*cnsr*, *cens(?!us)*, zens*, csr, cen, *alive, living, surviv(?!al)*, ^surv(ival)?$, ongoing, free$, ^no"
)
may_be_control = Phrases(
    """*control*, ctrl*, ctl, cntrl*, kontroll*, *placebo*, pbo, sham, vehicle, un(treat|expos|vaccin)*,
    compar*, usual, standard, soc, reference, observation, wait*, ^(no|not|non|never|none)"""
)
sounds_like_duration = Phrases(
    "*dur, duration, stop*, end*, last, discont*, cycles?, on (treat*|trt|drug|therapy)"
)


def means_missing(label: object) -> bool:
    """Whether a label says that the value is not known: "Not reported", "--", "?" or Stata's ".a"."""
    mark = folded(str(label))
    return mark in MISSING or bool(_MARK.fullmatch(mark)) or _UNKNOWN(label)
