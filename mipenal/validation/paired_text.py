"""The heading, the notes and the methods text of a comparison of two models' performance."""

from ..report.wording import joined
from . import validation_text
from .measures import definition
from .paired import Paired

# Notes on one model, and what is true of two in their place.
_OF_TWO = {
    validation_text.APPARENT: (
        "On the subjects that they were fitted to, the larger model is favoured, and the intervals do not hold. "
        "Compare the results of validate()."
    ),
    validation_text.INTERVALS: (
        "The intervals are for these two models on new subjects. They allow for the sampling of the subjects that were "
        "scored, and of those that were fitted."
    ),
}


def heading(paired: Paired) -> dict[str, str]:
    """The lines that the models share, and then those of each."""
    first, second = (findings.heading for findings in paired.models)
    lines = {label: value for label, value in first.items() if second.get(label) == value}
    for name, stated in zip(paired.names, (first, second)):
        lines |= {f"{label} ({name})": value for label, value in stated.items() if label not in lines}
    return lines


def _shared_then_each(names: tuple[str, str], first: list[str], second: list[str]) -> list[str]:
    shared = [sentence for sentence in first if sentence in second]
    by_model = zip(names, (first, second))
    return shared + [f"{name}: {sentence}" for name, said in by_model for sentence in said if sentence not in shared]


def _pairing(paired: Paired) -> str:
    findings = paired.models[0]
    same = "subjects"
    if findings.scheme is not None:
        same += " and folds" if findings.scheme.method == "cv" else " and bootstrap samples"
    if any(model.scheme is not None and model.scheme.failures for model in paired.models):
        same += ", except that each model lacks the resamples in which it failed"
    return f"Each difference is {paired.names[0]} less {paired.names[1]}, on the same {same}."


def notes(paired: Paired) -> list[str]:
    """What is printed under the table."""
    found = [_pairing(paired), *_shared_then_each(paired.names, *(findings.notes for findings in paired.models))]
    if paired.left_out:
        measures = joined(list(dict.fromkeys(definition(name).words for name in paired.left_out)))
        found.append(f"Not compared, since the models' families or strata do not define them alike: {measures}.")
    return [_OF_TWO.get(note, note) for note in found]


def methods_paragraph(paired: Paired) -> str:
    """What a paper says of the comparison."""
    by_model = [
        validation_text.methods_sentences(findings.scoring, findings.scheme, paired.table.index)
        for findings in paired.models
    ]
    shared = [sentence for sentence in by_model[0] if sentence in by_model[1]]
    sentences = list(shared)
    for name, said in zip(paired.names, by_model):
        sentences += [f"For {name}, {text[0].lower()}{text[1:]}" for text in said if text not in shared]
    sentences.append(_pairing(paired))
    sentences.append("Its 95% interval rests on the subjects' paired influences on the two estimates.")
    return " ".join(sentences)
