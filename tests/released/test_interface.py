"""Released classes, functions and commands may gain members, parameters and flags, but lose none.

`tests/test_moved.py` checks their import paths.
"""

import itertools

from tests.support.released import recorded
from tests.support.released_names import commands, find, members, parameters


def released(kind):
    for key, words in recorded("released-interface.json").items():
        if key.startswith(f"{kind} "):
            yield key.removeprefix(f"{kind} "), words.split()


def test_every_released_class_keeps_its_members():
    lost = []
    for path, then in released("class"):
        now = {*members(find(path)), *dir(find(path))}
        lost += [f"{path}.{name}" for name in then if name not in now]
    assert lost == []


def takes_the_same_calls(now, then):
    def positional(written):
        first = itertools.takewhile(lambda word: not word.startswith("*"), written)
        return [word.rstrip("=") for word in first]

    keeps_order = positional(now)[: len(positional(then))] == positional(then)
    keeps_names = all(word in now or f"{word}=" in now for word in then if word != "*")
    needs_no_more = all(word in then for word in now if word.isidentifier())
    return keeps_order and keeps_names and needs_no_more


def test_every_released_function_takes_the_calls_that_it_took():
    both = ((path, parameters(find(path)), then) for path, then in released("call"))
    assert [
        (path, now, then) for path, now, then in both if not takes_the_same_calls(now, then)
    ] == []


def test_every_released_command_keeps_its_flags():
    now = commands()
    flags = ((name, flag) for name, then in released("command") for flag in then)
    assert [(name, flag) for name, flag in flags if flag not in now.get(name, ())] == []
