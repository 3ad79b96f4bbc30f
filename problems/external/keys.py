"""The keys of a problem file's `command`."""

from psoapps.inputs.forms import TEXT, TRUTH, Keys, described, named, one_or_more, record

PATTERN_KEYS: Keys = {
    "pattern": described("A regular expression that the number follows, or holds in ( ).", TEXT),
    "file": described("The file to search, if it is not the command's `output`.", TEXT),
    "all": described("Take every match, as a vector. Default: only the last.", TRUTH),
}
COMMAND_KEYS: Keys = {
    "run": described(
        'The program and its arguments, in which "{input}" and "{output}" stand for those files.',
        one_or_more(TEXT),
    ),
    "template": described("An input file in which each {name} is replaced by its value.", TEXT),
    "input": described("The input file's name. Default: the template's, or input.json.", TEXT),
    "output": described("The name of the file that the program writes its results to.", TEXT),
    "outputs": described(
        "For each output, the pattern that finds it in text. Default: the results are JSON.",
        named(TEXT, record(PATTERN_KEYS, "pattern")),
    ),
    "files": described("Files and folders to copy into each run's folder.", one_or_more(TEXT)),
}
