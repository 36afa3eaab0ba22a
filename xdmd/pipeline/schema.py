"""Write the JSON schema of the config, for editors: python -m xdmd.pipeline.schema"""

import json
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from xdmd import problems
from xdmd.pipeline import WORKFLOW
from xdmd.pipeline.config import Config

PATH = WORKFLOW / "workflow/config.schema.json"


class _Generator(GenerateJsonSchema):
    def field_is_required(self, field: Any, total: bool) -> bool:
        """A user's file changes config.yaml, and so may leave out any key."""
        return False

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        """The config takes a lone name for a list of one."""
        found = super().function_before_schema(schema)
        choices = found.get("anyOf", [found])
        names = [c["items"] for c in choices if c.get("items", {}).get("type") == "string"]
        return {"anyOf": [*choices, *names]} if names else found


def _of(model: type[BaseModel]) -> dict[str, Any]:
    return model.model_json_schema(schema_generator=_Generator)


def _problems() -> dict[str, Any]:
    """A name alone, or the settings of one problem; a change to config.yaml may omit the name."""
    choices: list[dict] = [{"enum": problems.names()}]
    for name in problems.names():
        problem = problems.problem_class(name)
        settings = _of(problem)
        settings["properties"]["name"] = {"const": name}
        choices.append(settings | {"description": f"{problem.title}: {problem.equation}"})
    return {"anyOf": choices}


def schema() -> dict[str, Any]:
    whole = _of(Config)
    whole["$defs"]["Problem"] = _problems()
    return {"$schema": _Generator.schema_dialect} | whole


if __name__ == "__main__":
    PATH.write_text(json.dumps(schema(), indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
