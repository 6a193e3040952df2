"""Drop what a function does not need: unread locals, idle calls, empty blocks and unused parameters."""

from codegen import tree
from codegen.language.record import word_count
from codegen.tree import ArrayType, RecordType, Statement, Variable


def prune(function: tree.Function, keep_parameters: bool) -> None:
    by_reference = {each for each in function.parameters.values() if isinstance(each.type, RecordType | ArrayType)}
    while True:
        before = list(tree.walk(function.body))
        function.body = _prune_block(function.body, reads(function.body) | by_reference)
        if function.body and isinstance(function.body[-1], tree.Return) and function.body[-1].value is None:
            function.body.pop()
        if list(tree.walk(function.body)) == before:
            break
    function.changes = written(function.body) & by_reference
    used = reads(function.body) | function.changes
    if keep_parameters:  # but for records of constants alone, which C does not have
        used |= {each for each in function.parameters.values() if _reaches_c(each)}
    function.parameters = {k: each for k, each in function.parameters.items() if each in used}


def _reaches_c(parameter: Variable) -> bool:
    return not isinstance(parameter.type, RecordType) or word_count(parameter.type.record) > 0


def reads(block: list[Statement]) -> set[Variable]:
    """The variables whose values are used. Storing into one does not use it."""
    found: set[Variable] = set()
    for statement in tree.walk(block):
        used = tree.variables(*tree.expressions(statement))
        if isinstance(statement, tree.Assign) and not tree.changed(statement.value):
            used.discard(tree.root(statement.target))
        elif isinstance(statement, tree.Assign) and isinstance(statement.target, tree.Read):
            used = tree.variables(statement.value)
        found |= used
    return found


def written(block: list[Statement]) -> set[Variable]:
    places = []
    for statement in tree.walk(block):
        places += [place for expression in tree.expressions(statement) for place in tree.changed(expression)]
        places += [statement.target] if isinstance(statement, tree.Assign) else []
    return {variable for place in places if (variable := tree.root(place))}


def _prune_block(block: list[Statement], needed: set[Variable]) -> list[Statement]:
    kept: list[Statement] = []
    paragraph = False  # outlives a statement that is dropped
    for statement in block:
        count, paragraph = len(kept), paragraph or statement.paragraph
        for inner in tree.blocks(statement):
            inner[:] = _prune_block(inner, needed)
        match statement:
            case tree.Assign(target, value) if tree.root(target) not in needed:
                kept += [tree.Perform(value, comment=statement.comment)] if tree.changed(value) else []
            case tree.NewArray(variable) if variable not in needed:
                pass
            case tree.Perform(call) if not tree.changed(call):
                pass
            case tree.If() | tree.For() if not any(tree.blocks(statement)):
                pass
            case _:
                kept.append(statement)
        if len(kept) > count:
            kept[-1].paragraph, paragraph = paragraph, False
    return kept
