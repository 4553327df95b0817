"""What scripts and models can rely on, as plain data.

`files/released_surface.json` is `describe` of the last release.
"""

import inspect


def _parameter(definition):
    found = {
        "type": definition.type(),
        "default": definition.defaultValue(),
        "optional": bool(definition.flags() & definition.Flag.FlagOptional),
    }
    if found["type"] == "enum":
        found["options"] = list(definition.options())
    if found["type"] == "number":
        found["limits"] = [max(definition.minimum(), -1e9), min(definition.maximum(), 1e9)]
    return {key: value for key, value in found.items() if type(value).__name__ != "QVariant"}


def describe(provider, api):
    """Return every tool's and model's parameters and outputs, and every function's arguments."""
    tools = {
        each.name(): {
            "parameters": {p.name(): _parameter(p) for p in each.parameterDefinitions()},
            "outputs": {output.name(): output.type() for output in each.outputDefinitions()},
        }
        for each in provider.algorithms()
    }
    functions = {
        name: {
            p.name: "required" if p.default is p.empty else p.default
            for p in inspect.signature(function).parameters.values()
            if p.kind is p.KEYWORD_ONLY
        }
        for name in api.__all__
        if inspect.isfunction(function := getattr(api, name))
    }
    return {"tools": tools, "functions": functions, "names": sorted(api.__all__)}
